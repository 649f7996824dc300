# A SIMULATED site: a program made up every reading, forecast and price in this folder, and planted
# a few faults for the checks to find. Copy what you need; docs/site-file.md describes every key.

name: Demo village (simulated)
timezone: Europe/Berlin # of calendars, tariffs and schedules
latitude: 54.5 # for the sun's position
longitude: 9.5
country: DE-SH # for public holidays
step: 1h # readings are brought to this step, and forecasts are made at it

# What was measured. `files` is a path or a glob such as meters/*.csv, starting from this folder.
readings:
  - files: meters.csv
    time: {column: hour_ending, marks: end} # each time is an interval's start, its end, or an instant
    values:
      - {column: bakery, series: bakery, unit: kWh} # an energy is per interval
      - {column: school, series: school, unit: kWh}
      - {column: flats, series: flats, unit: kWh}
      - {column: farm, series: farm, unit: kWh}
  - files: solar.csv
    time: {column: time, zone: UTC, marks: start} # without a zone, times are in the site's zone
    values:
      - {column: power_kw, series: school_roof, unit: kW}
  - files: turbine.csv
    time: {column: time, zone: UTC, marks: start}
    values:
      - {column: power_kw, series: turbine, unit: kW} # negative while it stands still: its own use
      # With the turbine's own wind, a stop or a curtailment can be told from a calm.
      - {column: wind_speed, series: turbine, quantity: wind_speed, unit: m/s}
      - {column: wind_direction, series: turbine, quantity: wind_direction, unit: deg}
      - {column: temperature, series: turbine, quantity: temperature, unit: degC}

# Weather forecasts with their issue times, so that a replay uses only what was known by then.
# If you have no such file, write  open_meteo: true  in place of this section.
weather:
  - files: weather.csv
    time: {issued: issued, lead_hours: lead_hours, zone: UTC, marks: start}
    delay: 6h # each run is published six hours after its issue time
    values:
      - {column: temperature, place: village, quantity: temperature, unit: degC}
      - {column: cloud_cover, place: village, quantity: cloud_cover, unit: "%"}
      - {column: irradiance, place: village, quantity: irradiance, unit: W/m2}
      - {column: wind_speed, place: village, quantity: wind_speed_100m, unit: m/s}
      - {column: wind_direction, place: village, quantity: wind_direction_100m, unit: deg}

# What each series is. A name may be a glob, such as home*.
series:
  bakery: {kind: demand, split_controllable: true} # also forecast its base load and peaks separately
  school: {kind: demand}
  flats: {kind: demand}
  farm: {kind: demand}
  school_roof: {kind: solar, capacity_kw: 120}
  turbine: {kind: wind, capacity_kw: 150}

forecasts:
  day_ahead: {issue: "0 12 * * *", horizon: tomorrow} # each noon (a cron line), until tomorrow ends

tariff: # per kWh
  currency: EUR
  export: 0.07
  community: 0.16 # what members pay each other for shared energy, unless `billing` says otherwise
  import: # the first line that matches wins
    - {price: 0.38, hours: "16:00-21:00", days: mon-fri}
    - {price: 0.21, hours: "23:00-06:00"}
    - {price: 0.29}

# At each issue of the forecast, shift tomorrow's demand and schedule the devices.
plan:
  forecast: day_ahead
  weights: {cost: 2, renewables: 1, stability: 1} # how much each aim counts
  battery: {capacity_kwh: 200, power_kw: 80, round_trip: 0.9}
  devices: # these have no meter, so their load comes on top of the forecast demand
    van: {kind: vehicle, power_kw: 11, needs: [{energy_kwh: 40, from: "15:00", by: "05:00", days: mon-fri}]}
    laundry: {kind: appliance, power_kw: 9, runs: 2h, between: "08:00-18:00"}
    hall: {kind: heat, power_kw: 8, cop: 3, loss_kw_per_k: 0.6, capacity_kwh_per_k: 20, comfort: [18, 21]}

community:
  sharing: static
  members: members.csv # their meters, keys, addresses and accounts

# Closing a month issues its invoices. These accounts are at a bank that does not exist.
billing:
  issuer:
    name: Demo village energy (simulated)
    address: 1 Example Quay, 00000 Demo village, DE
    vat_id: DE123456788
    iban: DE36000000000000000000
    creditor_id: DE98ZZZ09999999999
  buy: 0.16 # what a member pays for a shared kWh, before VAT
  sell: 0.14 # what a member is paid
  vat: 0.19
  fees: [{text: Membership, amount: 2.00, per: month}]

corrections: corrections.csv # readings that the operator has put right

# Members bid their forecast needs and surpluses on a local market.
market:
  forecast: day_ahead
