<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="aeb" version="1.0" instantiationToken="example-aeb">
  <CoSimulation modelIdentifier="aeb" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions>
    <Unit name="s"><BaseUnit s="1"/></Unit>
    <Unit name="m/s"><BaseUnit m="1" s="-1"/></Unit>
    <Unit name="m/s2"><BaseUnit m="1" s="-2"/></Unit>
  </UnitDefinitions>
  <ModelVariables>
    <Float64 name="ego_speed" valueReference="0" causality="input" unit="m/s" start="0"/>
    <Float64 name="object_ttc" valueReference="1" causality="input" unit="s" start="100" max="100"/>
    <Float64 name="full_braking_ttc" valueReference="2" causality="parameter" variability="fixed"
             unit="s" start="0.9" min="0"/>
    <Float64 name="acceleration" valueReference="3" causality="output" variability="discrete"
             unit="m/s2"/>
    <Boolean name="warning" valueReference="4" causality="output"/>
    <Float64 name="time" valueReference="5" causality="independent" unit="s"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="3"/>
    <Output valueReference="4"/>
    <InitialUnknown valueReference="3"/>
    <InitialUnknown valueReference="4"/>
  </ModelStructure>
</fmiModelDescription>
