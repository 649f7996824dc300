  # The same meters go on sending to the portal's API, a sample every five seconds.
  - push: true
    time: {marks: instant}
    values:
      - {series: bakery, unit: kW}
      - {series: school, unit: kW}
      - {series: flats, unit: kW}
      - {series: farm, unit: kW}
      - {series: school_roof, unit: kW}
      - {series: turbine, unit: kW}
      - {series: turbine, quantity: wind_speed, unit: m/s}
      - {series: turbine, quantity: wind_direction, unit: deg}
      - {series: turbine, quantity: temperature, unit: degC}
