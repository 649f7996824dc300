-- Checks and masks carry on from stored state.
create table log_pending (
    step varchar not null,
    series varchar not null,
    since bigint not null
);
