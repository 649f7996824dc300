-- Findings name the line on which a rewritten file now has a reading.

create table raw_line_shifts (
    file_id bigint not null,
    rewritten_in bigint not null,
    version bigint,
    first_line bigint,
    last_line bigint,
    shift bigint
);

create or replace view raw_ranked_readings as
select series, quantity, starts_at, ends_at, value, known_at, note, absent_is_zero, source, file_id, line,
    version, delivery, ((note is null)::bigint << 62) + (delivery << 30) + line as rank
from raw_readings join raw_files using (file_id)
where left_out is null;

alter table core_failing_readings add column file_id bigint;
alter table core_failing_readings add column version bigint;
alter table core_failing_readings add column delivered_line bigint;
delete from log_finished where stage = 'failing readings';
