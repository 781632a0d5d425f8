package dashboard

import (
	"os"
	"path/filepath"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

func TestBackupsShowAndAFailureWarns(t *testing.T) {
	harness.NeedProgram(t, "chromium")
	blocker := harness.WriteFile(t, "store", "a file in place of the directory")
	target := filepath.Join(blocker, "backups")
	node := harness.Start(t, 1, harness.Flags("--backup-to="+target, "--backup-every=5s")).Nodes[0]
	b := openTab(t, node.URL("/"))
	b.sees("#warnings", "Backups are failing", "not a directory")
	b.sees(".card", "Backups failing", target, "every 5s")
	b.look("backups")

	must.Succeed(t, os.Remove(blocker))
	b.sees(".card", "Backups up to date", "File trivet-")
	b.holds(`document.querySelector('#warnings').innerText === ''`)
}
