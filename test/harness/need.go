package harness

import (
	"os"
	"os/exec"
	"testing"
)

// Missing skips the test for want of something. Under CI=true, where all is installed, it fails it.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("needs %s, which CI must provide", what)
	}
	t.Skipf("needs %s", what)
}

// NeedProgram returns the path of a program, or calls Missing.
func NeedProgram(t testing.TB, name string) string {
	t.Helper()
	// Debian keeps servers in /usr/sbin, which is not on an ordinary user's PATH.
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name)
	return ""
}

// NeedRoot calls Missing unless the test runs as root.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "root")
	}
}
