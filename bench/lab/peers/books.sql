-- The money side of a paid run. Amounts are millionths of a dollar.
create table wallets (id int primary key, balance bigint not null, held bigint not null);
create table budgets (user_id int primary key, cap bigint not null, used bigint not null, held bigint not null);
create table earnings (app_id int primary key, earned bigint not null);
create table runs (id bigserial primary key, user_id int not null, price bigint not null, state text not null, started timestamptz not null);
create table ledger (id bigserial primary key, run_id bigint not null, user_id int not null, amount bigint not null, at timestamptz not null);

insert into wallets values (1, :funds, 0);
insert into earnings values (1, 0);
insert into budgets select n, :funds, 0, 0 from generate_series(1, :users) n;

-- As functions, each transaction is one round trip. The rows that all runs share are locked last, and so for the least time.
-- The advisory lock queues the waiters. On the wallet's row lock alone, every commit wakes many of them in vain.
create function hold(buyer int, amount bigint) returns bigint language plpgsql as $$
declare run bigint;
begin
  update budgets set held = held + amount where user_id = buyer and used + held + amount <= cap;
  if not found then raise 'the budget is spent'; end if;
  insert into runs (user_id, price, state, started) values (buyer, amount, 'held', now()) returning id into run;
  perform pg_advisory_xact_lock(1);
  update wallets set held = held + amount where id = 1 and held + amount <= balance;
  if not found then raise 'the wallet is empty'; end if;
  return run;
end $$;

create function settle(run bigint) returns void language plpgsql as $$
declare buyer int; cost bigint;
begin
  update runs set state = 'billed' where id = run and state = 'held' returning user_id, price into strict buyer, cost;
  update budgets set held = held - cost, used = used + cost where user_id = buyer;
  insert into ledger (run_id, user_id, amount, at) values (run, buyer, cost, now());
  perform pg_advisory_xact_lock(1);
  update wallets set held = held - cost, balance = balance - cost where id = 1;
  update earnings set earned = earned + cost where app_id = 1;
end $$;

create view accounts as select
  (select :funds - balance from wallets) as paid,
  (select sum(used) from budgets) as used,
  (select earned from earnings) as earned,
  (select sum(amount) from ledger) as in_ledger,
  (select sum(price) from runs where state = 'billed') as billed,
  (select held from wallets) + (select sum(held) from budgets) as held;
