package httpapi

// jobStoryRoutes are the rows that say what became of jobs and why they wait, and those of queues' policies.
func (s *Server) jobStoryRoutes() []route {
	return []route{
		{pattern: "GET /v1/jids/{jid}", needs: follow, handle: ok(s, getStory)},
		{pattern: "GET /v1/jids/{jid}/jobs", needs: readAll, handle: ok(s, listByJID)},
		{pattern: "POST /v1/jids/{jid}/cancel", needs: operate, audit: "cancel job", unread: refuseBody, handle: ok(s, cancelJob)},
		{pattern: "POST /v1/jids/{jid}/requeue", needs: operate, audit: "requeue job", unread: refuseBody, handle: ok(s, requeueJob)},
		{pattern: "POST /v1/workers/{wid}/requeue", needs: operate, audit: "requeue a worker's jobs", handle: ok(s, requeueWorkersJobs)},

		{pattern: "GET /v1/jobs/history", needs: readAll, handle: ok(s, listHistory)},
		{pattern: "GET /v1/jobs/history/{job}", needs: readAll, handle: ok(s, getEnded)},
		{pattern: "POST /v1/jobs/history/delete", needs: operate, audit: "delete history", handle: ok(s, clearHistory)},
		{pattern: "GET /v1/errors", needs: readAll, handle: ok(s, listErrors)},
		{pattern: "GET /v1/jobtypes", needs: readAll, handle: ok(s, listJobTypes)},
		{pattern: "GET /v1/jobtypes/{name}", needs: readAll, handle: ok(s, getJobType)},
		{pattern: "GET /v1/activity", needs: readCounts, handle: ok(s, activity)},
		{pattern: "GET /v1/uniques", needs: readAll, handle: ok(s, listUniques)},
		{pattern: "DELETE /v1/uniques/{id}", needs: operate, audit: "release uniqueness lock", unread: refuseBody, handle: ok(s, releaseUnique)},

		{pattern: "GET /v1/policies", needs: readAll, handle: ok(s, listPolicies)},
		{pattern: "GET /v1/queues/{queue}/policy", needs: readAll, handle: ok(s, getPolicy)},
		{pattern: "PUT /v1/queues/{queue}/policy", needs: operate, audit: "set policy", handle: ok(s, setPolicy)},
		{pattern: "DELETE /v1/queues/{queue}/policy", needs: operate, audit: "remove policy", unread: refuseBody, handle: ok(s, removePolicy)},
		{pattern: "GET /v1/queues/{queue}/groups", needs: readAll, handle: ok(s, listGroups)},
	}
}
