/* An FMU has to export every function. Those that this one has no use for report an error. */
#define UNSUPPORTED(name) \
    int fmi2##name(void) { return 3; /* fmi2Error */ }

UNSUPPORTED(GetInteger) UNSUPPORTED(GetString) UNSUPPORTED(SetInteger) UNSUPPORTED(SetBoolean)
UNSUPPORTED(SetString) UNSUPPORTED(GetFMUstate) UNSUPPORTED(SetFMUstate) UNSUPPORTED(FreeFMUstate)
UNSUPPORTED(SerializedFMUstateSize) UNSUPPORTED(SerializeFMUstate) UNSUPPORTED(DeSerializeFMUstate)
UNSUPPORTED(GetDirectionalDerivative) UNSUPPORTED(SetRealInputDerivatives)
UNSUPPORTED(GetRealOutputDerivatives) UNSUPPORTED(CancelStep) UNSUPPORTED(GetStatus)
UNSUPPORTED(GetRealStatus) UNSUPPORTED(GetIntegerStatus) UNSUPPORTED(GetBooleanStatus)
UNSUPPORTED(GetStringStatus)
