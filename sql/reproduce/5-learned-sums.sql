-- Train both learned sums in the uniform set-up, on the fraction {{share}} of the training classes.
SELECT * FROM train('learned independent', (SELECT * FROM uniform_train WHERE split * 1000 % 1 < {{share}}),
    kind => 'learned_sum', learning_rate => {{rate}}, validation => 0.25, seed => 1);
SELECT * FROM train('learned dependent', (SELECT * FROM uniform_train WHERE split * 1000 % 1 < {{share}}),
    kind => 'learned_sum', conductor_dependent => true, learning_rate => {{rate}}, validation => 0.25, seed => 1);

-- The two calls of `predict` are nested so that they share one pass over the primes.
CREATE OR REPLACE TABLE learned AS
SELECT rank, independent, predicted_rank AS dependent FROM predict('learned dependent', (
    SELECT curve, conductor, rank, predicted_rank AS independent
    FROM predict('learned independent', 'uniform_test')));

INSERT INTO outcomes
SELECT 'learned independent', * FROM confusion_matrix('learned', 'rank', 'independent')
UNION ALL
SELECT 'learned dependent', * FROM confusion_matrix('learned', 'rank', 'dependent');
