-- Plot the weights of the learned sums. Their sign and their scale are arbitrary.
SELECT * FROM plot('{{out}}/weights-independent.png', (SELECT * FROM learned_weights('learned independent')),
    kind => 'line', x => 'p', y => 'w_p', title => 'Learned weights, independent of the conductor');

SELECT * FROM plot('{{out}}/weights-dependent.png', (
    SELECT 1e6 AS n, * FROM learned_weights('learned dependent', 1e6)
    UNION ALL SELECT 1e7, * FROM learned_weights('learned dependent', 1e7)
    UNION ALL SELECT 1e8, * FROM learned_weights('learned dependent', 1e8)
    UNION ALL SELECT 1e9, * FROM learned_weights('learned dependent', 1e9)),
    kind => 'line', x => 'p', y => 'w_p', color => 'round(log10(n))::INT', color_label => 'log10 N',
    title => 'Learned weights, by conductor');

-- Plot a murmuration: the mean of a_p for each analytic rank in the band of small conductors.
-- Each of the 100 points on a line is an average over a few neighbouring primes.
SELECT * FROM plot('{{out}}/murmuration.png', (
    SELECT rank, avg(p) AS p, avg(ap(curve, p)) AS mean
    FROM (SELECT curve, rank FROM small_band WHERE rank <= 2), primes({{primes}})
    WHERE p % ({{primes}} / 100) < 60
    GROUP BY rank, p * 100 / {{primes}}),
    kind => 'line', x => 'p', y => 'mean', y_label => 'mean of a_p', color => 'rank',
    color_label => 'analytic rank', title => 'Murmuration in the band of small conductors');

SELECT * FROM plot('{{out}}/sums.png', 'large_band', kind => 'histogram', x => 's0_100000', color => 'rank',
    x_label => 'S0(100000)', color_label => 'analytic rank', title => 'One sum in the band of large conductors');

SELECT * FROM plot('{{out}}/confusion-top-both-all.png', (SELECT * FROM outcomes WHERE model = 'top both all'),
    kind => 'heatmap', title => 'Top range, all 16 sums');
SELECT * FROM plot('{{out}}/confusion-top-s0-1000.png', (SELECT * FROM outcomes WHERE model = 'top s0 1000'),
    kind => 'heatmap', title => 'Top range, S0(1000)');
SELECT * FROM plot('{{out}}/confusion-uniform-both-all.png', (SELECT * FROM outcomes WHERE model = 'uniform both all'),
    kind => 'heatmap', title => 'Uniform, all 16 sums');
SELECT * FROM plot('{{out}}/confusion-uniform-s0-1000.png', (SELECT * FROM outcomes WHERE model = 'uniform s0 1000'),
    kind => 'heatmap', title => 'Uniform, S0(1000)');

COPY (SELECT model, balanced, sum(count) AS curves, round(mcc(true_rank, predicted_rank, count), 4) AS mcc
      FROM outcomes LEFT JOIN decisions USING (model) GROUP BY model, balanced ORDER BY model) TO '{{out}}/scores.csv';
