package httpapi

// jobStoryRoutes are the rows that say what became of jobs and why they wait, and those of queues' policies.
func (s *Server) jobStoryRoutes() []route {
	return []route{
		{pattern: "GET /v1/jids/{jid}", handle: ok(s, getStory)},
		{pattern: "GET /v1/jids/{jid}/jobs", handle: ok(s, listByJID)},
		{pattern: "POST /v1/jids/{jid}/cancel", handle: ok(s, cancelJob)},
		{pattern: "POST /v1/jids/{jid}/requeue", handle: ok(s, requeueJob)},
		{pattern: "POST /v1/workers/{wid}/requeue", handle: ok(s, requeueWorkersJobs)},

		{pattern: "GET /v1/jobs/history", handle: ok(s, listHistory)},
		{pattern: "GET /v1/jobs/history/{job}", handle: ok(s, getEnded)},
		{pattern: "POST /v1/jobs/history/delete", handle: ok(s, clearHistory)},
		{pattern: "GET /v1/errors", handle: ok(s, listErrors)},
		{pattern: "GET /v1/jobtypes", handle: ok(s, listJobTypes)},
		{pattern: "GET /v1/jobtypes/{name}", handle: ok(s, getJobType)},
		{pattern: "GET /v1/activity", handle: ok(s, activity)},
		{pattern: "GET /v1/uniques", handle: ok(s, listUniques)},
		{pattern: "DELETE /v1/uniques/{id}", handle: ok(s, releaseUnique)},

		{pattern: "GET /v1/policies", handle: ok(s, listPolicies)},
		{pattern: "GET /v1/queues/{queue}/policy", handle: ok(s, getPolicy)},
		{pattern: "PUT /v1/queues/{queue}/policy", handle: ok(s, setPolicy)},
		{pattern: "DELETE /v1/queues/{queue}/policy", handle: ok(s, removePolicy)},
		{pattern: "GET /v1/queues/{queue}/groups", handle: ok(s, listGroups)},
	}
}
