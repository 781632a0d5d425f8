package runners

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"trivet/fsm/schedule"
	"trivet/test/harness"
)

func webServer(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestHTTPRequests(t *testing.T) {
	seen := make(chan string, 1)
	addr := webServer(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		user, password, _ := r.BasicAuth()
		seen <- fmt.Sprintf("%s %s %s close=%v %s:%s key=%s type=%s length=%s %s", r.Method, r.RequestURI, r.Proto, r.Close,
			user, password, r.Header.Get("Idempotency-Key"), r.Header.Get("Content-Type"), r.Header.Get("Content-Length"), body)
		w.WriteHeader(http.StatusAccepted)
	})
	const withBody = `type=application/json length=32 {"job_id":"a<1","execution":123}`
	for method, rest := range map[string]string{"POST": withBody, "PUT": withBody, "GET": "type= length= ", "DELETE": "type= length= "} {
		wantExecuted(t, trial{job: "a<1"}.run(t, schedule.HTTP, method, "http://u:p%40w@"+addr+"/hook?x=1"))
		if got, want := <-seen, fmt.Sprintf("%s /hook?x=1 HTTP/1.1 close=true u:p@w key=%s %s", method, testKey, rest); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestHTTPBodyIsJSONForAnyJobID(t *testing.T) {
	body, err := webhookBody(schedule.Attempt{JobID: "\"\\\x00\t\xff"})
	var decoded map[string]any
	if err != nil || json.Unmarshal(body, &decoded) != nil || decoded["job_id"] != "\"\\\x00\t\ufffd" {
		t.Errorf("body %q, %v", body, err)
	}
}

func TestHTTPFollowsNoRedirect(t *testing.T) {
	elsewhere := webServer(t, func(http.ResponseWriter, *http.Request) { t.Error("the redirect was followed") })
	for _, status := range []int{http.StatusFound, http.StatusTemporaryRedirect, http.StatusInternalServerError} {
		addr := webServer(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "http://"+elsewhere, status) })
		wantFailed(t, trial{}.run(t, schedule.HTTP, "POST", "http://"+addr), fmt.Sprint("answered ", status))
	}
}

func TestNetworkFaultsFailTheRun(t *testing.T) {
	refused := harness.FreeHost(t) + ":7401"
	silent := fakePeer(t, func(conn net.Conn) {
		_ = conn.SetReadDeadline(time.Now().Add(networkTimeout / 2))
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("a socket outlived its run")
		}
	})
	untrusted := httptest.NewUnstartedServer(nil)
	untrusted.Config.ErrorLog = log.New(io.Discard, "", 0)
	untrusted.StartTLS()
	defer untrusted.Close()

	for kind, template := range map[schedule.Kind]string{schedule.HTTP: "GET URL", schedule.AMQP: "URL e k", schedule.Redis: "URL SET k"} {
		t.Run(string(kind), func(t *testing.T) {
			args := func(secure, addr string) []string {
				return strings.Fields(strings.Replace(template, "URL", string(kind)+secure+"://u:s3cret@"+addr, 1))
			}
			wantFailed(t, trial{}.run(t, kind, args("", refused)...), "connection refused")
			wantFailed(t, trial{limit: shortLimit}.run(t, kind, args("", silent)...), "timed out after")
			wantFailed(t, trial{limit: shortLimit}.run(t, kind, args("s", silent)...), "timed out after")
			wantFailed(t, trial{}.run(t, kind, args("s", untrusted.Listener.Addr().String())...), "certificate")
			wantFailed(t, trial{}.run(t, kind, args("", "127.0.0.1:port")...), "malformed URL")
			wantFailed(t, trial{}.run(t, kind, args("", "")...), "malformed URL")
		})
	}
}
