"""The admin's home page: is it healthy, what does it cost, and what needs me?"""
