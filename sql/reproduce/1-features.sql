-- Compute the 16 sums of every curve, in one pass over the primes. Isogenous curves have the same
-- split key. In these files, the script `run` replaces each name in double braces by its value.
CREATE TABLE IF NOT EXISTS sums AS
SELECT curve, conductor, rank, split_key(curve) AS split,
    s0(curve, 1000)::REAL AS s0_1000, s5(curve, 1000)::REAL AS s5_1000,
    s0(curve, 5000)::REAL AS s0_5000, s5(curve, 5000)::REAL AS s5_5000,
    s0(curve, 10000)::REAL AS s0_10000, s5(curve, 10000)::REAL AS s5_10000,
    s0(curve, 20000)::REAL AS s0_20000, s5(curve, 20000)::REAL AS s5_20000,
    s0(curve, 30000)::REAL AS s0_30000, s5(curve, 30000)::REAL AS s5_30000,
    s0(curve, 40000)::REAL AS s0_40000, s5(curve, 40000)::REAL AS s5_40000,
    s0(curve, 50000)::REAL AS s0_50000, s5(curve, 50000)::REAL AS s5_50000,
    s0(curve, 100000)::REAL AS s0_100000, s5(curve, 100000)::REAL AS s5_100000
FROM balakrishnan;

-- The top-range set-up trains on small conductors and tests on large ones.
CREATE OR REPLACE VIEW top_train AS SELECT * FROM sums WHERE conductor <= {{top}};
CREATE OR REPLACE VIEW top_test AS SELECT * FROM sums WHERE conductor > {{top}};

-- The uniform set-up tests on 20 % of the isogeny classes. Of the other 80 %, `train` holds out a
-- quarter for validation, which leaves 60 % for training.
CREATE OR REPLACE VIEW uniform_train AS SELECT * FROM sums WHERE split < 0.8;
CREATE OR REPLACE VIEW uniform_test AS SELECT * FROM sums WHERE split >= 0.8;

-- These samples of the training curves resemble the test sets as closely as possible. They are used
-- to choose between the default and the balanced decision, and `decisions` records each choice.
CREATE TABLE IF NOT EXISTS top_sample AS SELECT * FROM top_train WHERE conductor > 0.9 * {{top}};
CREATE TABLE IF NOT EXISTS uniform_sample AS SELECT * FROM uniform_train WHERE split * 1000 % 1 > 0.98;
CREATE TABLE IF NOT EXISTS decisions (model TEXT, balanced BOOLEAN);

-- This table holds the confusion matrix of every model, on its whole test set.
CREATE TABLE IF NOT EXISTS outcomes (model TEXT, true_rank BIGINT, predicted_rank BIGINT, count BIGINT, percent DOUBLE);
