package backups

import (
	"crypto/rand"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"filippo.io/age"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

const accessKey, secretKey = "test-access", "test-secret-that-must-not-show"

// An s3Server has one bucket, named bucket.
type s3Server struct {
	*harness.Process
	bucketDir string
	env       []string // by which trivet reaches it, and nothing else
}

func startS3(t *testing.T) *s3Server {
	t.Helper()
	root, addr := t.TempDir(), harness.FreeHost(t)+":9000"
	s := &s3Server{bucketDir: filepath.Join(root, "bucket"), env: []string{
		"AWS_ENDPOINT_URL_S3=http://" + addr, "AWS_REGION=us-east-1", "AWS_ACCESS_KEY_ID=" + accessKey, "AWS_SECRET_ACCESS_KEY=" + secretKey,
		"AWS_SESSION_TOKEN=", "AWS_PROFILE=", "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
	}}
	must.Succeed(t, os.Mkdir(s.bucketDir, 0o700))
	s.Process = harness.Spawn(t, exec.Command(harness.NeedProgram(t, "rclone"), "serve", "s3", root,
		"--addr", addr, "--auth-key", accessKey+","+secretKey, "--config", os.DevNull))
	harness.Eventually(t, "the S3 server", func() error {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			conn.Close()
		}
		return err
	})
	return s
}

func (s *s3Server) cli(t *testing.T, env []string, args ...string) harness.Result {
	t.Helper()
	cmd := harness.Command(t, args...)
	cmd.Env = slices.Concat(cmd.Env, s.env, env)
	return harness.Run(t, cmd)
}

func newKey(t *testing.T) (public, secretFile string) {
	identity, err := age.GenerateX25519Identity()
	must.Succeed(t, err)
	return identity.Recipient().String(), harness.WriteFile(t, "key.txt", "# a comment\n"+identity.String()+"\n")
}

func TestAllDisksAreLostAndTheClusterIsRestoredFromTheEncryptedBackupInS3(t *testing.T) {
	t.Parallel()
	s3 := startS3(t)
	public, secretFile := newKey(t)
	_, wrongFile := newKey(t)
	const url = "s3://bucket/prod"
	c := harness.Start(t, 3, longCommitWait, harness.Env(s3.env...),
		harness.Flags("--backup-to", url, "--backup-every", "1s", "--backup-keep", "2", "--backup-recipient", public))
	locks := wire.Dflockd(t, c.Nodes[0].Dflockd())
	grant, err := locks.Lock("held", 0, 600)
	must.Succeed(t, errors.Join(err, locks.Set("k", "precious"), wire.Faktory(t, c.Nodes[1].Faktory()).Push(wire.Job{ID: "job"})))
	awaitBackups(t, c.Nodes[2], 3)

	for _, n := range c.Nodes {
		n.Wipe()
		if strings.Contains(n.Log(), secretKey) {
			t.Errorf("%s has logged the secret key", n.Name)
		}
	}
	stored, _ := filepath.Glob(filepath.Join(s3.bucketDir, "prod", "*.age"))
	if len(stored) < 2 || len(stored) > 3 { // one more if the loss came just before pruning
		t.Fatalf("the bucket has %v", stored)
	}
	restore := []string{"restore", "--data-dir", c.Nodes[0].DataDir, url}
	for advice, flags := range map[string][]string{"--identity": nil, "cannot decrypt": {"--identity", wrongFile}} {
		requireFailure(t, s3.cli(t, nil, append(restore, flags...)...), advice)
	}
	requireSuccess(t, s3.cli(t, nil, append(restore, "--identity", secretFile)...))
	c.Nodes[0].Restart()
	c.Start()

	locks = wire.Dflockd(t, c.Nodes[2].Dflockd())
	value, err := locks.Get("k")
	must.Succeed(t, errors.Join(err, locks.Renew("held", grant.Token, 600)))
	if job, _, err := wire.Faktory(t, c.Nodes[1].Faktory()).Fetch(); value != "precious" || job.ID != "job" {
		t.Fatalf("the restored cluster has %q and the job %q (%v)", value, job.ID, err)
	}
	awaitBackups(t, c.Nodes[2], 3)
	for _, path := range stored {
		if _, err := os.Stat(path); err != nil {
			t.Errorf("the new cluster has removed a backup of the old: %v", err)
		}
	}
	result := s3.cli(t, nil, "restore", "--data-dir", t.TempDir(), "--identity", secretFile, url)
	if !strings.Contains(result.Stderr, "its newest is "+url+"/"+filepath.Base(stored[len(stored)-1])) {
		t.Errorf("a restore did not mention the old cluster: %+v", result)
	}
}

func TestAStoreThatHangsDelaysNothingAndShows(t *testing.T) {
	t.Parallel()
	s3 := startS3(t)
	c := harness.Start(t, 3, longCommitWait, harness.Env(s3.env...), harness.Flags("--backup-to", "s3://bucket", "--backup-every", "1s"))
	follower := c.Followers()[0]
	awaitBackups(t, follower, 1)

	s3.Signal(syscall.SIGSTOP)
	client := wire.Dflockd(t, follower.Dflockd())
	var longest time.Duration
	harness.WaitFor(t, "the failure to show", func() bool {
		began := time.Now()
		must.Succeed(t, client.Set("k", "v"))
		longest = max(longest, time.Since(began))
		return metric(t, follower, "trivet_backup_failing") == 1
	})
	began := time.Now()
	c.Leader().Terminate()
	t.Logf("the longest write took %v, and the leader's stop %v", longest, time.Since(began))

	s3.Signal(syscall.SIGCONT)
	harness.WaitFor(t, "backups to work again", func() bool { return metric(t, follower, "trivet_backup_failing") == 0 })
}

func TestRunnersDoNotInheritTheCredentials(t *testing.T) {
	t.Parallel()
	s3 := startS3(t)
	n := harness.Start(t, 1, harness.Env(s3.env...), harness.Flags("--backup-to", "s3://bucket", "--backup-every", "1s")).Nodes[0]
	timers, path := wire.Ztick(t, n.Ztick()), filepath.Join(t.TempDir(), "env")
	must.Succeed(t, errors.Join(timers.SetRule("r", "job", "shell", "env >"+path+".new; mv "+path+".new "+path), timers.Set("job", time.Now())))
	var env []byte
	harness.Eventually(t, "the run", func() (err error) {
		env, err = os.ReadFile(path)
		return err
	})
	if text := string(env); strings.Contains(text, secretKey) || strings.Contains(text, accessKey) || !strings.Contains(text, "AWS_REGION") {
		t.Error("a runner got the credentials, or lost other variables")
	}
	awaitBackups(t, n, 2)
}

func TestBackupByHandToS3(t *testing.T) {
	t.Parallel()
	s3, n := startS3(t), harness.Start(t, 1, longCommitWait).Nodes[0]
	// More than one part of an upload, however well it is compressed.
	jobs := wire.Faktory(t, n.Faktory())
	for range 5 {
		noise := make([]byte, 2<<20)
		_, _ = rand.Read(noise)
		must.Succeed(t, jobs.Push(wire.Job{ID: rand.Text(), Args: []any{noise}}))
	}
	fromFile := []string{"AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY=", "AWS_PROFILE=ops", "AWS_SHARED_CREDENTIALS_FILE=" +
		harness.WriteFile(t, "credentials", "[ops]\naws_access_key_id = "+accessKey+"\naws_secret_access_key = "+secretKey+"\n")}
	for _, url := range []string{"s3://bucket/one/exact-name", "s3://bucket/folder/"} {
		requireSuccess(t, s3.cli(t, fromFile, "backup", "--addr", n.HTTP(), url))
		requireSuccess(t, s3.cli(t, nil, "restore", "--data-dir", t.TempDir(), strings.TrimSuffix(url, "/")))
	}
	_, err := os.Stat(filepath.Join(s3.bucketDir, "one", "exact-name"))
	must.Succeed(t, err)

	requireFailure(t, s3.cli(t, fromFile[:2], "backup", "--addr", n.HTTP(), "s3://bucket/x"), "no credentials were found")
	requireFailure(t, s3.cli(t, []string{"AWS_SECRET_ACCESS_KEY=wrong"}, "backup", "--addr", n.HTTP(), "s3://bucket/x"), "signature")
	requireFailure(t, s3.cli(t, nil, "restore", "--data-dir", t.TempDir(), "s3://bucket/empty/"), "holds no backup")
}
