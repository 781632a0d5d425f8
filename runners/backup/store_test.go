package backup

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"trivet/fsm"
	"trivet/test/must"
)

// lossyDirectory drops the end of what it is given.
type lossyDirectory struct{ Directory }

func (d lossyDirectory) Put(ctx context.Context, name string, content io.Reader) error {
	all, err := io.ReadAll(content)
	return errors.Join(err, d.Directory.Put(ctx, name, bytes.NewReader(all[:len(all)-1])))
}

func TestABackupThatIsNotWholeLeavesNothingForARestoreToPick(t *testing.T) {
	var snapshot bytes.Buffer
	must.Succeed(t, fsm.New().Save(&snapshot))
	saving := func(size int, err error) func(io.Writer) error {
		return func(to io.Writer) error {
			_, _ = to.Write(snapshot.Bytes()[:size])
			return err
		}
	}
	dir := Directory(t.TempDir())
	for reason, c := range map[string]struct {
		store Store
		save  func(io.Writer) error
	}{
		"other bytes": {lossyDirectory{dir}, saving(snapshot.Len(), nil)},
		"cut short":   {dir, saving(snapshot.Len()-1, nil)},
		"no leader":   {dir, saving(5, errors.New("no leader"))},
	} {
		_, err := Write(t.Context(), c.store, "name", nil, c.save, func() {})
		left, _ := os.ReadDir(string(dir))
		if err == nil || !strings.Contains(err.Error(), reason) || len(left) > 0 {
			t.Errorf("want %q, got %v, and the directory has %v", reason, err, left)
		}
	}
}
