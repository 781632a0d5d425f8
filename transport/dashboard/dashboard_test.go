package dashboard

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func get(path string) *httptest.ResponseRecorder {
	reply := httptest.NewRecorder()
	Serve(reply, httptest.NewRequest(http.MethodGet, path, nil))
	return reply
}

func TestEveryFileHasATypeAndThePolicy(t *testing.T) {
	paths := []string{"/"}
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, "/"+name)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		reply := get(path)
		policy := reply.Header().Get("Content-Security-Policy")
		if reply.Code != http.StatusOK || reply.Header().Get("Content-Type") == "" ||
			!strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s: got %d %v", path, reply.Code, reply.Header())
		}
	}
}

func TestOnlyFilesAreServed(t *testing.T) {
	for _, path := range []string{"/static/", "/static/pages", "/static/none.js", "/static/../dashboard.go"} {
		if reply := get(path); reply.Code != http.StatusNotFound {
			t.Errorf("%s: got %d", path, reply.Code)
		}
	}
}
