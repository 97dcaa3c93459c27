"""matgas, the case format of GasModels.jl."""
