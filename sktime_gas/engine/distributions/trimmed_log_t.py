"""The log-t family of automatic fits saved in format 1."""

from sktime_gas.engine.distributions.log_t import LogT


class TrimmedLogT(LogT):
    """A log-t, whose far tail the forecast tames so that it has moments."""

    name = "trimmed_log_t"
