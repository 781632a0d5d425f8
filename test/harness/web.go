package harness

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// Web holds what a node's HTTP listener asks of its clients. The zero value is plain HTTP.
type Web struct {
	TLS   *tls.Config
	Token string // sent as a bearer token
}

// Status is the part of /v1/status that the harness needs.
type Status struct {
	NodeID       string   `json:"node_id"`
	Role         string   `json:"role"`
	LeaderID     string   `json:"leader_id"`
	Term         uint64   `json:"term"`
	AppliedIndex uint64   `json:"applied_index"`
	Version      string   `json:"version"`
	Members      []Member `json:"members"`
}

// A Member is a node as another sees it.
type Member struct {
	NodeID string `json:"node_id"`
	RaftID string `json:"raft_id"`
	Voter  bool   `json:"voter"`
}

// Voters counts the members that vote.
func (s Status) Voters() (count int) {
	for _, member := range s.Members {
		if member.Voter {
			count++
		}
	}
	return count
}

// URL returns the address of a path on the node's HTTP listener.
func (n *Node) URL(path string) string {
	if n.Web.TLS != nil {
		return "https://" + n.HTTP() + path
	}
	return "http://" + n.HTTP() + path
}

// Request makes one HTTP request, with a JSON body unless that is empty, and returns the reply's
// status code and body.
func (n *Node) Request(method, path, body string) (code int, reply string, err error) {
	request, err := http.NewRequest(method, n.URL(path), strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	if body != "" {
		request.Header.Set("Content-Type", "application/json")
	}
	if n.Web.Token != "" {
		request.Header.Set("Authorization", "Bearer "+n.Web.Token)
	}
	client := http.Client{
		Transport: &http.Transport{TLSClientConfig: n.Web.TLS, DisableKeepAlives: true},
		Timeout:   15 * time.Second,
	}
	response, err := client.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return response.StatusCode, string(content), err
}

// Get returns the body at path. Any status but 200 is an error.
func (n *Node) Get(path string) (string, error) {
	code, body, err := n.Request(http.MethodGet, path, "")
	if err == nil && code != http.StatusOK {
		err = fmt.Errorf("GET %s: %d %s", n.URL(path), code, strings.TrimSpace(body))
	}
	return body, err
}

// GetJSON decodes the body at path into target.
func (n *Node) GetJSON(path string, target any) error {
	body, err := n.Get(path)
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(body), target)
}

// Status asks the node for its own view of the cluster.
func (n *Node) Status() (Status, error) {
	var status Status
	err := n.GetJSON("/v1/status", &status)
	return status, err
}

// Ready returns nil if /readyz answers 200.
func (n *Node) Ready() error {
	_, err := n.Get("/readyz")
	return err
}

// WaitReady waits until the node is ready, and fails at once if it exits.
func (n *Node) WaitReady() {
	n.t.Helper()
	Eventually(n.t, n.Name+" to be ready", func() error {
		if !n.Running() {
			n.t.Fatalf("%s exited before it was ready", n.Name)
		}
		return n.Ready()
	})
}
