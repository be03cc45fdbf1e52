"""The public functions. `public.py` lists what the package exports."""
