<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="aeb" version="1.0" guid="example-aeb">
  <CoSimulation modelIdentifier="aeb" canHandleVariableCommunicationStepSize="true"
                canNotUseMemoryManagementFunctions="true"/>
  <UnitDefinitions>
    <Unit name="s"><BaseUnit s="1"/></Unit>
    <Unit name="m/s"><BaseUnit m="1" s="-1"/></Unit>
    <Unit name="m/s2"><BaseUnit m="1" s="-2"/></Unit>
  </UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="ego_speed" valueReference="0" causality="input">
      <Real unit="m/s" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="object_ttc" valueReference="1" causality="input">
      <Real unit="s" start="100" max="100"/>
    </ScalarVariable>
    <ScalarVariable name="full_braking_ttc" valueReference="2" causality="parameter" variability="fixed">
      <Real unit="s" start="0.9" min="0"/>
    </ScalarVariable>
    <ScalarVariable name="acceleration" valueReference="3" causality="output" variability="discrete">
      <Real unit="m/s2"/>
    </ScalarVariable>
    <ScalarVariable name="warning" valueReference="4" causality="output" variability="discrete">
      <Boolean/>
    </ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="4"/><Unknown index="5"/></Outputs>
    <InitialUnknowns><Unknown index="4"/><Unknown index="5"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
