package server

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"trivet/transport/ztick"
)

func TestAuthFileIsReadAsPeopleSaveIt(t *testing.T) {
	const text = "[token.admin]\nsecret = \"s3cret\"\nnamespace = \"*\"\n"
	for name, saved := range map[string]string{
		"plain":   text,
		"Notepad": "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16":  "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00",
	} {
		s := ztickSettings{AuthFile: filepath.Join(t.TempDir(), "auth.toml")}
		if err := os.WriteFile(s.AuthFile, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := s.load(&addressSettings{}); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		// A route that does not exist tells a good token from a bad one, and needs no node.
		for secret, want := range map[string]int{"s3cret": http.StatusNotFound, "other": http.StatusUnauthorized} {
			request, reply := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/none", nil), httptest.NewRecorder()
			request.Header.Set("Authorization", "Bearer "+secret)
			ztick.New(nil, ztick.Config{Auth: s.auth}).ServeHTTP(reply, request)
			if reply.Code != want {
				t.Errorf("%s: the secret %q got %d, want %d", name, secret, reply.Code, want)
			}
		}
	}
}
