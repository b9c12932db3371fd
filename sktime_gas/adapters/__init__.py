"""The only code that uses a private name of sktime or skpro."""
