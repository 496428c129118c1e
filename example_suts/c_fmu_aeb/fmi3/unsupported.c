/* An FMU has to export every function. Those that this one has no use for report an error. */
#define UNSUPPORTED(name) \
    int fmi3##name(void) { return 3; /* fmi3Error */ }

UNSUPPORTED(EnterEventMode) UNSUPPORTED(GetFloat32) UNSUPPORTED(GetInt8) UNSUPPORTED(GetUInt8)
UNSUPPORTED(GetInt16) UNSUPPORTED(GetUInt16) UNSUPPORTED(GetInt32) UNSUPPORTED(GetUInt32)
UNSUPPORTED(GetInt64) UNSUPPORTED(GetUInt64) UNSUPPORTED(GetString) UNSUPPORTED(GetBinary)
UNSUPPORTED(GetClock) UNSUPPORTED(SetFloat32) UNSUPPORTED(SetInt8) UNSUPPORTED(SetUInt8)
UNSUPPORTED(SetInt16) UNSUPPORTED(SetUInt16) UNSUPPORTED(SetInt32) UNSUPPORTED(SetUInt32)
UNSUPPORTED(SetInt64) UNSUPPORTED(SetUInt64) UNSUPPORTED(SetBoolean) UNSUPPORTED(SetString)
UNSUPPORTED(SetBinary) UNSUPPORTED(SetClock) UNSUPPORTED(GetNumberOfVariableDependencies)
UNSUPPORTED(GetVariableDependencies) UNSUPPORTED(GetFMUState) UNSUPPORTED(SetFMUState)
UNSUPPORTED(FreeFMUState) UNSUPPORTED(SerializedFMUStateSize) UNSUPPORTED(SerializeFMUState)
UNSUPPORTED(DeserializeFMUState) UNSUPPORTED(GetDirectionalDerivative)
UNSUPPORTED(GetAdjointDerivative) UNSUPPORTED(EnterConfigurationMode)
UNSUPPORTED(ExitConfigurationMode) UNSUPPORTED(GetIntervalDecimal) UNSUPPORTED(GetIntervalFraction)
UNSUPPORTED(GetShiftDecimal) UNSUPPORTED(GetShiftFraction) UNSUPPORTED(SetIntervalDecimal)
UNSUPPORTED(SetIntervalFraction) UNSUPPORTED(SetShiftDecimal) UNSUPPORTED(SetShiftFraction)
UNSUPPORTED(EvaluateDiscreteStates) UNSUPPORTED(UpdateDiscreteStates)
UNSUPPORTED(EnterContinuousTimeMode) UNSUPPORTED(CompletedIntegratorStep) UNSUPPORTED(SetTime)
UNSUPPORTED(SetContinuousStates) UNSUPPORTED(GetContinuousStateDerivatives)
UNSUPPORTED(GetEventIndicators) UNSUPPORTED(GetContinuousStates)
UNSUPPORTED(GetNominalsOfContinuousStates) UNSUPPORTED(GetNumberOfEventIndicators)
UNSUPPORTED(GetNumberOfContinuousStates) UNSUPPORTED(EnterStepMode)
UNSUPPORTED(GetOutputDerivatives) UNSUPPORTED(ActivateModelPartition)

void *fmi3InstantiateModelExchange(void) { return 0; }
void *fmi3InstantiateScheduledExecution(void) { return 0; }
