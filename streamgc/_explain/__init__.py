"""Why a row has its outlier score."""
