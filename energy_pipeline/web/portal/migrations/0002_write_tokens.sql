-- For a token that may only write readings: the names and patterns of its series, as a JSON list.
alter table secrets add column writes text;
