package metrics

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"trivet/fsm/jobs"
	"trivet/fsm/ordered"
)

// jobTimeBuckets go from 16 ms to 70 minutes. They are powers of two, at which the state's histograms are exact.
var jobTimeBuckets = func() (limits []time.Duration) {
	for limit := 16 * time.Millisecond; limit < 2*time.Hour; limit *= 4 {
		limits = append(limits, limit)
	}
	return limits
}()

// jobTypes reports the statistics of job types, of which the state keeps a bounded number.
func (out scrape) jobTypes(state *jobs.State) {
	out.family("history_jobs", "Ended jobs that the history holds.")(float64(state.HistorySize()))
	processed := out.family("jobtype_processed_total", "Attempts that ended in the cluster, failures included.", "jobtype")
	failed := out.family("jobtype_failed_total", "Attempts that failed in the cluster.", "jobtype")
	waiting := out.histogram("jobtype_wait_seconds", "Time from a job's being enqueued to its being fetched.")
	running := out.histogram("jobtype_run_seconds", "Time from a job's being fetched to the end of that attempt.")
	for name, jobType := range state.JobTypes(ordered.Page{}) {
		total := jobType.Total()
		processed(float64(total.Processed), name)
		failed(float64(total.Failed), name)
		waiting(total.Waiting, name)
		running(total.Running, name)
	}
}

func (out scrape) histogram(name, help string) func(h jobs.Histogram, jobType string) {
	desc := prometheus.NewDesc("trivet_"+name, help, []string{"jobtype"}, nil)
	return func(h jobs.Histogram, jobType string) {
		buckets := map[float64]uint64{}
		for _, limit := range jobTimeBuckets {
			buckets[limit.Seconds()] = h.CountBelow(limit)
		}
		out <- prometheus.MustNewConstHistogram(desc, h.Count(), float64(h.SumMS)/1000, buckets, strings.ToValidUTF8(jobType, "\uFFFD"))
	}
}
