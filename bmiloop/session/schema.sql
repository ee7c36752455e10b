-- A session is a log of everything that the engine took in and decided. Each kind of entry has
-- a table, and `seq` numbers the entries across all of them, from 0 with no holes.
-- Times are nanoseconds on the spike source's clock. Blobs are little-endian arrays.

-- How the session was set up. Only the row `entries` changes: it counts the entries written, in
-- the same transaction as they, so that a log which has lost its end can be told from a short one.
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL /* JSON */);

-- Inputs.

CREATE TABLE sources (
    seq INTEGER PRIMARY KEY, source TEXT, address TEXT, role TEXT, hardware INT,
    guard_ns INT
);
CREATE TABLE units (  -- a unit's index is its position in this table, from 0
    seq INTEGER PRIMARY KEY, source TEXT, name TEXT, electrode TEXT, kind TEXT
);
CREATE TABLE spikes (
    seq INTEGER PRIMARY KEY, source TEXT, watermark_ns INT,
    time_ns BLOB /* int64 */, unit BLOB /* int32 */, bin_ns INT /* 0 unless counts were binned */
);
CREATE TABLE samples (
    seq INTEGER PRIMARY KEY, source TEXT, signal TEXT,
    time_ns BLOB /* int64 */, data BLOB /* float32, all channels of each sample in turn */
);
CREATE TABLE gaps (
    seq INTEGER PRIMARY KEY, source TEXT, start_ns INT, stop_ns INT, reason TEXT,
    electrode TEXT /* '' for all */
);
CREATE TABLE overdue (seq INTEGER PRIMARY KEY, before_ns INT);
CREATE TABLE health (seq INTEGER PRIMARY KEY, part TEXT, level TEXT, text TEXT, time_ns INT);
CREATE TABLE electrodes (
    seq INTEGER PRIMARY KEY, source TEXT, electrode TEXT, threshold_uv REAL, filter TEXT,
    sorting TEXT, details TEXT /* JSON */, time_ns INT /* 0 for those at the start */
);
CREATE TABLE sync_pulses (seq INTEGER PRIMARY KEY, time_ns INT, number INT, pulse_ms INT);
CREATE TABLE used_electrodes (seq INTEGER PRIMARY KEY, electrodes TEXT /* JSON */);
CREATE TABLE other_fluid (seq INTEGER PRIMARY KEY, volume_ml REAL);
CREATE TABLE yokes (
    seq INTEGER PRIMARY KEY, cursor BLOB /* float64 */, trial BLOB /* int32 */, rewarded BLOB
);
CREATE TABLE commands (seq INTEGER PRIMARY KEY, name TEXT, argument TEXT, origin TEXT, time_ns INT);
CREATE TABLE deliveries (
    seq INTEGER PRIMARY KEY, output TEXT, number INT, stage TEXT,
    host_ns INT /* on the host's monotonic clock */
);
CREATE TABLE latencies (seq INTEGER PRIMARY KEY, time_ns INT, latency_ns INT);
CREATE TABLE restarts (seq INTEGER PRIMARY KEY, presumed INT);
CREATE TABLE ends (seq INTEGER PRIMARY KEY, reason TEXT);

-- Decisions.

CREATE TABLE ticks (
    seq INTEGER PRIMARY KEY, time_ns INT, block TEXT, trial INT /* NULL between trials */,
    count INT /* may be signed */, rate_hz REAL, threshold_hz REAL, cursor REAL, late_spikes INT,
    veto TEXT
);
CREATE TABLE block_starts (seq INTEGER PRIMARY KEY, time_ns INT, label TEXT, kind TEXT);
CREATE TABLE block_stops (seq INTEGER PRIMARY KEY, time_ns INT, label TEXT, reason TEXT);
CREATE TABLE phases (seq INTEGER PRIMARY KEY, time_ns INT, trial INT, name TEXT, direction INT);
CREATE TABLE trials (
    seq INTEGER PRIMARY KEY, number INT, block TEXT, direction INT, start_ns INT, hold_ns INT,
    target_ns INT, go_ns INT, onset_ns INT, reach_ns INT, stop_ns INT, outcome TEXT
);
CREATE TABLE rewards (
    seq INTEGER PRIMARY KEY, time_ns INT, number INT, block TEXT, cause TEXT, pulse_ms INT,
    volume_ml REAL
);
CREATE TABLE stimulations (
    seq INTEGER PRIMARY KEY, time_ns INT, number INT, trial INT, pulse_ms INT, sham INT
);
CREATE TABLE refusals (seq INTEGER PRIMARY KEY, time_ns INT, block TEXT, cause TEXT, reason TEXT);
CREATE TABLE events (seq INTEGER PRIMARY KEY, time_ns INT, kind TEXT, value TEXT, text TEXT);
CREATE TABLE settings (  -- each change to the protocol that is in the table meta
    seq INTEGER PRIMARY KEY, time_ns INT, key TEXT, value TEXT /* JSON */, previous TEXT /* JSON */,
    cause TEXT
);

-- A block that never stopped, because the session is live or was cut short, ends at the last tick.
CREATE VIEW blocks AS
SELECT label, kind, block_starts.time_ns AS start_ns,
    coalesce(
        block_stops.time_ns,
        (SELECT time_ns FROM ticks ORDER BY seq DESC LIMIT 1),
        block_starts.time_ns
    ) AS stop_ns,
    coalesce(reason, 'unfinished') AS ended_by
FROM block_starts LEFT JOIN block_stops USING (label) ORDER BY block_starts.seq;

CREATE VIEW pulses AS
SELECT output, number,
    min(iif(stage = 'asked', host_ns, NULL)) AS asked_ns,
    min(iif(stage = 'sent', host_ns, NULL)) AS sent_ns,
    min(iif(stage = 'acknowledged', host_ns, NULL)) AS acknowledged_ns,
    min(iif(stage = 'ended', host_ns, NULL)) AS ended_ns  -- NULL if the device timed the pulse
FROM deliveries GROUP BY output, number ORDER BY min(seq);
