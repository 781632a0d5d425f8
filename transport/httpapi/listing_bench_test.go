package httpapi

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// BenchmarkListings shows how little the cost of a page depends on the jobs stored.
func BenchmarkListings(b *testing.B) {
	const batchJobs = 1000
	node := clustertest.Start(b)
	server, stored := New(node, Config{}), 0
	for _, size := range []int{batchJobs, 1_000_000} {
		for stored < size {
			push := &jobs.Push{}
			for range batchJobs {
				job := jobs.Job{Queue: "q", JID: fmt.Sprint(stored), Type: "SendMail", Args: `[42,"someone@example.com"]`, Due: op.Never - 1}
				push.Jobs, stored = append(push.Jobs, job.Pack()), stored+1
			}
			if _, err := cluster.Do(b.Context(), node, push); err != nil {
				b.Fatal(err)
			}
		}
		for _, path := range []string{"overview", "jobs/scheduled?order=desc", "jobs/scheduled?q=absent"} {
			b.Run(fmt.Sprintf("%d/%s", size, path), func(b *testing.B) {
				for b.Loop() {
					answer := httptest.NewRecorder()
					server.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "http://localhost/v1/"+path, nil))
					if answer.Code != http.StatusOK {
						b.Fatal(answer.Body)
					}
				}
			})
		}
	}
}
