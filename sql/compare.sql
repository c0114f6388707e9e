-- Compares four sets of features on five folds, and draws their scores as bars with error bars.
-- It needs no loaded table: `mordell -f sql/compare.sql` writes features.pdf and features.png.

-- The features are stored, so that they are computed once. Twists and isogenous curves share a key.
CREATE OR REPLACE TABLE compared_curves AS
SELECT analytic_rank(curve) AS rank, twist_key(curve) AS family, ln(conductor) AS size, root_number(curve) AS root_number,
       s0(curve, 1000) AS one_sum, s0(curve, [100, 300, 1000]) AS s0, s5(curve, [100, 300, 1000]) AS s5
FROM height_curves(1e6);

CREATE OR REPLACE TABLE compared_scores AS
SELECT * FROM compare('compared_curves', folds => 5, group => 'family', hidden => [32, 32], epochs => 3,
    feature_sets => [['size', 'one_sum'], ['size', 's0'], ['size', 's0', 's5'], ['size', 's0', 's5', 'root_number']]);

CREATE OR REPLACE VIEW compared_means AS
SELECT feature_set, ['S0(1000)', 'three S0', 'three S0 and S5', 'and the root number'][feature_set] AS name,
       avg(mcc) AS mcc, stddev(mcc) AS deviation
FROM compared_scores GROUP BY feature_set;

SELECT * FROM plot('features.pdf', 'compared_means', kind => 'bar', x => 'name', y => 'mcc', error => 'deviation',
    order_by => 'feature_set', x_label => 'features besides ln N', y_label => 'MCC on five folds, ± one deviation',
    y_limits => [0, 1], width => 640, height => 380);
SELECT * FROM plot('features.png', 'compared_means', kind => 'bar', x => 'name', y => 'mcc', error => 'deviation',
    order_by => 'feature_set', x_label => 'features besides ln N', y_label => 'MCC on five folds, ± one deviation',
    y_limits => [0, 1], width => 640, height => 380);

SELECT name, round(mcc, 3) AS mcc, round(deviation, 3) AS deviation FROM compared_means ORDER BY feature_set;
