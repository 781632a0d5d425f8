package settings

import (
	"fmt"
	"os"
	"strings"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/textfile"
)

// Secret is a setting that formats and logs as a mask. Convert it to read it.
type Secret string

func (s Secret) String() string {
	if s == "" {
		return ""
	}
	return "(hidden)"
}

// MarshalText keeps the secret out of JSON logs.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// OrFile returns the secret, or else the one line of the file at path, or else "".
// name is the secret's flag without dashes; the file's flag is name-file.
func (s Secret) OrFile(name, path string) (string, error) {
	if path == "" {
		return string(s), nil
	}
	if s != "" {
		return "", fmt.Errorf("both --%s and --%[1]s-file are set; choose one", name)
	}
	text, err := textfile.Read(path)
	if err != nil {
		return "", fmt.Errorf("--%s-file: %w", name, err)
	}
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return "", fmt.Errorf("--%s-file: %s is empty", name, path)
	case strings.Contains(text, "\n"):
		return "", fmt.Errorf("--%s-file: %s has more than one line; it must hold the secret alone", name, path)
	default:
		return text, nil
	}
}

// OrNamedFile is OrFile for Faktory's custom, by which a secret that starts with / names a
// file. Such a value may as well be the secret itself, as in base64, so no error repeats it.
func (s Secret) OrNamedFile(name, path string) (string, error) {
	if path != "" || !strings.HasPrefix(string(s), "/") {
		return s.OrFile(name, path)
	}
	secret, err := Secret("").OrFile(name, string(s))
	if err != nil {
		cause := strings.ReplaceAll(strings.TrimPrefix(err.Error(), "--"+name+"-file: "), string(s), "that file")
		return "", fmt.Errorf("--%s starts with /, so it names a file: %s; put a password that starts with / in a file, and give that with --%[1]s-file", name, cause)
	}
	return secret, nil
}

func isSecret(flag *kong.Flag) bool {
	_, secret := flag.Target.Interface().(Secret)
	return secret
}

// UnsetSecrets removes the variable of every Secret from the environment, so
// that no child process inherits one.
func UnsetSecrets(flags []*kong.Flag) {
	for _, flag := range flags {
		if isSecret(flag) {
			for _, name := range flag.Envs {
				_ = os.Unsetenv(name) // fails only for a name that cannot be set
			}
		}
	}
}
