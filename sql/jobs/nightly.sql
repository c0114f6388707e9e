-- Features, a model and predictions that follow a growing table. Run this once, then `mordell serve`.

-- New curves arrive here, by INSERT or `mordell import --append`. Those without a rank get a prediction.
CREATE TABLE IF NOT EXISTS curves AS
SELECT curve, conductor, CASE WHEN split_key(curve) < 0.9 THEN analytic END AS rank
FROM (SELECT *, analytic_rank(curve) AS analytic FROM height_curves(1e5));

-- Row by row, so a refresh computes the sums of the new curves only.
CREATE MATERIALIZED VIEW IF NOT EXISTS features AS
SELECT curve, conductor, rank, s0(curve, [100, 1000, 10000]) AS s0, s5(curve, [100, 1000, 10000]) AS s5
FROM curves;

-- Its one row says how training went. A refresh trains again if the features have changed.
CREATE MATERIALIZED VIEW IF NOT EXISTS training AS
SELECT * FROM train('nightly_rank', (SELECT * FROM features WHERE rank IS NOT NULL),
    features => ['ln(conductor)', 's0', 's5'], hidden => [64, 64], seed => 1);

CREATE MATERIALIZED VIEW IF NOT EXISTS predictions AS
SELECT curve, conductor, predicted_rank, confidence
FROM predict('nightly_rank', (SELECT * FROM features WHERE rank IS NULL));

-- This refreshes features, training and predictions, in that order, and skips what is unchanged.
CREATE OR REPLACE JOB nightly SCHEDULE '0 3 * * *' TIME ZONE 'Europe/Zagreb'
AS REFRESH MATERIALIZED VIEW predictions;

CREATE OR REPLACE JOB weekly SCHEDULE '0 5 * * SUN' AS VACUUM;
