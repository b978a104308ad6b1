"""Signing in, on django-allauth. Its views and OIDC client are imported when someone first needs them."""
