"""The search for plans: sites, switches and sizes."""
