package server

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"trivet/cmd/trivet/settings"
	"trivet/cmd/trivet/textfile"
	"trivet/transport/passwords"
)

// minSecretBytes keeps the cluster's keys beyond guessing from a recorded packet.
const minSecretBytes = 16

// A passwordSetting is the password or token that the clients of one protocol must know.
type passwordSetting struct {
	// read returns the value in force, or "" if none is set. It reads its file anew each time.
	read func() (string, error)
	// check, if set, refuses a value that no client could send. White space around a value is then dropped.
	check func(string) error

	secondFlag, secondFile string // a value that is accepted too, while the password is being changed
}

// load returns the accepted values, or nil if clients need none.
func (s passwordSetting) load() (*passwords.Set, error) {
	values, err := s.values()
	return passwords.New(values...), err
}

// reloadInto has SIGHUP read the files again. A reload cannot turn a password off, since an empty file is an error.
func (s passwordSetting) reloadInto(l *lifecycle, what string, accepted *passwords.Set) {
	if accepted == nil {
		return
	}
	l.onReload(what, func() error {
		values, err := s.values()
		if err == nil {
			accepted.Replace(values...)
		}
		return err
	})
}

func (s passwordSetting) values() ([]string, error) {
	first, err := s.read()
	if err != nil {
		return nil, err
	}
	if first == "" {
		return nil, refuseLoneSecond(s.secondFlag, s.secondFile)
	}
	values := []string{first}
	if !isBlank(s.secondFile) {
		second, err := settings.Secret("").OrFile(s.secondFlag, s.secondFile)
		if err != nil {
			return nil, err
		}
		values = append(values, second)
	}
	if s.check != nil {
		for i, value := range values {
			values[i] = strings.TrimSpace(value)
			if err := s.check(values[i]); err != nil {
				return nil, err
			}
		}
	}
	return values, nil
}

// refuseLoneSecond catches settings that look as if they protected a port, and do not.
func refuseLoneSecond(flag, path string) error {
	if path != "" {
		return fmt.Errorf("--%s-file is accepted only beside a first value, and none is set", flag)
	}
	return nil
}

// isBlank reports whether a file for a second value holds none. The setting can thus stay between rotations.
func isBlank(path string) bool {
	content, err := os.ReadFile(path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	text, err := textfile.Decode(path, content)
	return err == nil && strings.TrimSpace(text) == ""
}

// readSecrets returns the cluster's secret, and after it any that is only accepted.
func (s *clusterSettings) readSecrets() ([][]byte, error) {
	if s.ClusterSecretFile == "" {
		return nil, refuseLoneSecond("cluster-second-secret", s.ClusterSecondSecretFile)
	}
	first, err := readClusterSecret(s.ClusterSecretFile)
	if err != nil {
		return nil, fmt.Errorf("--cluster-secret-file: %w", err)
	}
	if isBlank(s.ClusterSecondSecretFile) {
		return [][]byte{first}, nil
	}
	second, err := readClusterSecret(s.ClusterSecondSecretFile)
	if err != nil {
		return nil, fmt.Errorf("--cluster-second-secret-file: %w", err)
	}
	return [][]byte{first, second}, nil
}

// readClusterSecret takes random bytes as they are. Of text it drops all white
// space, so that nodes agree however their copies were wrapped or saved.
func readClusterSecret(path string) ([]byte, error) {
	secret, err := textfile.ReadBytes(path)
	if err != nil {
		return nil, err
	}
	if text, err := textfile.Decode(path, secret); err == nil {
		secret = []byte(strings.Join(strings.Fields(text), ""))
	}
	if len(secret) < minSecretBytes {
		return nil, fmt.Errorf("%s holds fewer than %d bytes; make a secret with `openssl rand -hex 32`", path, minSecretBytes)
	}
	return secret, nil
}
