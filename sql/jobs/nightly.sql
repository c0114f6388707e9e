-- Keeps features, a model and predictions up to date as a table of curves grows. Run this script
-- once, and then start `mordell serve`, which runs the jobs.

-- Add curves to this table with INSERT or `mordell import --append`. Those whose rank is NULL get a
-- predicted rank. The first rows have analytic ranks, of which a tenth are left NULL.
CREATE TABLE IF NOT EXISTS curves AS
SELECT curve, conductor, CASE WHEN split_key(curve) < 0.9 THEN analytic END AS rank
FROM (SELECT *, analytic_rank(curve) AS analytic FROM height_curves(1e5));

-- Each row of this view depends on one curve only, so a refresh computes just the sums of new curves.
CREATE MATERIALIZED VIEW IF NOT EXISTS features AS
SELECT curve, conductor, rank, s0(curve, [100, 1000, 10000]) AS s0, s5(curve, [100, 1000, 10000]) AS s5
FROM curves;

-- This view holds the summary row of `train`. A refresh trains the model again if the features changed.
CREATE MATERIALIZED VIEW IF NOT EXISTS training AS
SELECT * FROM train('nightly_rank', (SELECT * FROM features WHERE rank IS NOT NULL),
    features => ['ln(conductor)', 's0', 's5'], hidden => [64, 64], seed => 1);

CREATE MATERIALIZED VIEW IF NOT EXISTS predictions AS
SELECT curve, conductor, predicted_rank, confidence
FROM predict('nightly_rank', (SELECT * FROM features WHERE rank IS NULL));

-- This job refreshes features, training and predictions in that order, and skips those that are current.
CREATE OR REPLACE JOB nightly SCHEDULE '0 3 * * *' TIME ZONE 'Europe/Zagreb'
AS REFRESH MATERIALIZED VIEW predictions;

-- This job merges the small files that inserts leave, and keeps a week of earlier versions.
CREATE OR REPLACE JOB weekly SCHEDULE '0 5 * * SUN' AS BEGIN
    OPTIMIZE curves;
    OPTIMIZE features;
    VACUUM RETAIN '7 days';
END;
