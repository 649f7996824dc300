-- What was delivered is kept.
create view raw_ranked_readings as
select series, quantity, starts_at, ends_at, value, known_at, note, absent_is_zero, source, file_id, line,
    file_id as delivery, (file_rank << 32) + line as rank
from raw_readings
join (select *, rank() over (order by last_stamp, path, source) as file_rank from raw_files) using (file_id);

create table raw_deliveries (
    delivery bigint not null,
    file_id bigint not null,
    arrived_at timestamptz not null,
    first_stamp timestamptz,
    last_stamp timestamptz,
    row_count bigint not null
);
