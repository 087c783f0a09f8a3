model Room "A radiator, a wall and a fan, with a stiff sensor and three ways from valve to flow"
  input Real valve(start = 0.3), fan(start = 0), outside(start = 278.15, unit = "K");
  output Real measured(unit = "K");
  parameter Real sensor_lag = 0.05;
  parameter Integer way = 0 "0 is direct, 1 is delayed and 2 is sampled";
  Real air(start = 290, fixed = true), wall(start = 285, fixed = true);
  Real radiator(start = 300, fixed = true), sensor(start = 290, fixed = true);
  Real heat, flow_share;
  discrete Real held(start = 0.3, fixed = true);
equation
  when sample(0, 360) then
    held = valve;
  end when;
  flow_share = if way == 0 then valve elseif way == 1 then delay(valve, 600) else held;
  heat = if radiator > air then 40 * (radiator - air) ^ 1.3 else 0;
  5e4 * der(radiator) = 400 * flow_share * (333.15 - radiator) - heat;
  2e5 * der(air) = heat + 500 * (wall - air) + (if fan > 0 then 300 * fan else 0) * (outside - air);
  2e6 * der(wall) = 500 * (air - wall) + 150 * (outside - wall);
  sensor_lag * der(sensor) = air - sensor;
  measured = sensor;
  assert(air > 250, "The room is frozen");
end Room;
