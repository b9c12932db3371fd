"""The adapters to sktime and skpro, and the mixins that hold the forecasters' methods."""
