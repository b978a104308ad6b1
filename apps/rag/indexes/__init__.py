"""What each store keeps beside the chunks to search them. All of it can be made again from them."""
