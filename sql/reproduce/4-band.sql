-- Compare thresholds, rectangles and a network on the band of conductors from {{from}} to {{to}}.
CREATE OR REPLACE TABLE {{name}} AS SELECT * FROM sums WHERE conductor BETWEEN {{from}} AND {{to}};

-- As in the paper, the regions are fitted to the whole band and scored on that same band.
SELECT * FROM train('{{name}} single sum', '{{name}}', kind => 'rectangles',
    features => ['s0_100000'], validation => 0);
SELECT * FROM train('{{name}} rectangles', '{{name}}', kind => 'rectangles',
    features => ['s0_1000', 's0_100000'], validation => 0);

SELECT * FROM plot('{{out}}/{{name}}-rectangles.png', '{{name}}', model => '{{name}} rectangles',
    x => 's0_1000', y => 's0_100000', color => 'rank', x_label => 'S0(1000)', y_label => 'S0(100000)',
    color_label => 'analytic rank', title => 'Rectangles, {{from}} ≤ N ≤ {{to}}');
SELECT * FROM plot('{{out}}/{{name}}-network.png', '{{name}}', model => 'uniform s0 1000 100000',
    x => 's0_1000', y => 's0_100000', color => 'rank', x_label => 'S0(1000)', y_label => 'S0(100000)',
    color_label => 'analytic rank', title => 'Network, {{from}} ≤ N ≤ {{to}}');

-- The network was trained on part of the band, so it is scored on the test classes only.
INSERT INTO outcomes
SELECT '{{name}} single sum', * FROM confusion_matrix((SELECT * FROM predict('{{name}} single sum', '{{name}}')))
UNION ALL
SELECT '{{name}} rectangles', * FROM confusion_matrix((SELECT * FROM predict('{{name}} rectangles', '{{name}}')))
UNION ALL
SELECT '{{name}}', * FROM confusion_matrix((
    SELECT * FROM predict('uniform s0 1000 100000', (SELECT * FROM {{name}} WHERE split >= 0.8))));
