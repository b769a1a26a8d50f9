\set buyer random(1, :users)
select hold(:buyer, :price) as run \gset
select settle(:run);
