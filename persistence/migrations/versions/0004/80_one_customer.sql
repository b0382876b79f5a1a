-- How a model treats an owner's subscriptions.
ALTER TABLE models
    ADD exclusive BOOLEAN DEFAULT false NOT NULL,
    ADD one_trial BOOLEAN DEFAULT false NOT NULL,
    ADD fallback TEXT;
