-- Trains and scores the convolutional network on the LMFDB's curves. Run `mordell load lmfdb` first.

-- Isogenous curves have the same traces, so one curve of each class is enough.
CREATE OR REPLACE TABLE classes AS
SELECT curve, conductor, rank, split_key(curve) AS split FROM lmfdb WHERE label = isogeny_class || '1';

-- The first network reads the primes up to 1000. Both are trained on 80 % of the classes.
SELECT * FROM train('cnn_1000', (SELECT * FROM classes WHERE split < 0.8), kind => 'cnn', bound => 1000,
    channels => 16, kernel_size => 5, epochs => 2, batch_size => 512, learning_rate => 0.02,
    validation => 0.02, seed => 1);
SELECT * FROM evaluate('cnn_1000', (SELECT * FROM classes WHERE split >= 0.9));

-- The second reads seven times as many primes, and learns sooner from the terms of S0.
SELECT * FROM train('cnn_10000', (SELECT * FROM classes WHERE split < 0.8), kind => 'cnn', bound => 10000,
    scaling => 's0', channels => 16, kernel_size => 5, epochs => 2, batch_size => 256, learning_rate => 0.008,
    validation => 0.02, seed => 1);
SELECT * FROM evaluate('cnn_10000', (SELECT * FROM classes WHERE split >= 0.9));
