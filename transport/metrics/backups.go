package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"trivet/transport/apijson"
)

// WatchBackups reports on automatic backups. status returns nil if they are off. Call it once.
func (m *Metrics) WatchBackups(status func() *apijson.Backups) {
	m.registry.MustRegister(backupCollector(status))
}

type backupCollector func() *apijson.Backups

// Describe implements [prometheus.Collector].
func (backupCollector) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector].
func (status backupCollector) Collect(to chan<- prometheus.Metric) {
	out, backups := scrape(to), status()
	if backups == nil {
		backups = &apijson.Backups{}
	}
	out.family("backup_interval_seconds", "The period of automatic backups, or 0 if this node makes none.")(backups.EverySeconds)
	out.family("backup_failing", "1 if the latest attempt failed, or none has succeeded for two periods.")(one(backups.Problem != ""))
	out.family("backup_last_success_timestamp_seconds", "When the latest automatic backup ended, or 0.")(float64(max(backups.LastAt.Unix(), 0)))
	out.family("backup_last_size_bytes", "The size of the latest automatic backup.")(float64(backups.LastBytes))
}
