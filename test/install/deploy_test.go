package install

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

const secret = "0123456789abcdef"

// secretsDir holds the files that docs/install.md has users make.
func secretsDir(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	files := map[string]string{"ztick-auth.toml": "[token.admin]\nsecret = \"" + secret + "\"\nnamespace = \"*\"\n"}
	for _, name := range []string{"cluster-secret", "http-token", "faktory-password", "dflockd-auth-token"} {
		files[name] = secret + "\n"
	}
	for name, content := range files {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	return dir
}

// A container is a command line and its environment, as a deployment file gives them.
type container struct{ args, env []string }

// arguments reads a list that the files write as JSON, which is also YAML.
func arguments(t *testing.T, list string) (args []string) {
	t.Helper()
	must.Succeed(t, json.Unmarshal([]byte(list), &args))
	return args
}

func (c container) replace(pairs ...string) container {
	replacer, result := strings.NewReplacer(pairs...), container{slices.Clone(c.args), slices.Clone(c.env)}
	for _, list := range [][]string{result.args, result.env} {
		for i := range list {
			list[i] = replacer.Replace(list[i])
		}
	}
	return result
}

// check has trivet judge the settings on their real addresses, which opens no port.
func (c container) check(t *testing.T) {
	t.Helper()
	cmd := harness.Command(t, append([]string{"config", "check"}, c.args[1:]...)...)
	cmd.Env = append(cmd.Env, c.env...)
	if got := harness.Run(t, cmd); c.args[0] != "serve" || got.Code != 0 {
		t.Fatalf("%v: %s", c.args, got.Stderr)
	}
}

// deploy runs three containers' command lines, with loopback addresses for their names.
func deploy(t *testing.T, domain string, containerOf func(i int, node *harness.Node) container) {
	t.Helper()
	c := harness.New(t, 3)
	var addresses []string
	for i, node := range c.Nodes {
		node.Name, node.Web.Token = fmt.Sprint("trivet-", i), secret
		addresses = append(addresses, "--node-id="+node.Name, "--node-id="+node.Name, node.Name+domain, node.Host)
	}
	image := find(t, `(?m)^ENV (.*)`, read(t, harness.Root(t), "scripts/Dockerfile"))
	for i, node := range c.Nodes {
		asWritten := containerOf(i, node)
		asWritten.env = slices.Concat(image, asWritten.env)
		asWritten.check(t)
		local := asWritten.replace(append(addresses, "0.0.0.0", node.Host, "/var/lib/trivet", node.DataDir)...)
		launchWith(node, append([]string{harness.Binary(t)}, local.args...), local.env...)
	}
	c.Start()
	useAllServices(t, c.Followers()[0], wire.Secret(secret))
}

func TestCompose(t *testing.T) {
	t.Parallel()
	file, secrets := read(t, harness.Root(t), "scripts/compose.yaml"), secretsDir(t)
	var env []string
	for _, line := range find(t, `(?m)^    ([A-Z_]+: .*)`, file) {
		env = append(env, regexp.MustCompile(`\$\{.*\}`).ReplaceAllString(strings.Replace(line, ": ", "=", 1), secret))
	}
	deploy(t, "", func(i int, _ *harness.Node) container {
		return container{arguments(t, find(t, `command: (\[.*\])`, file)[i]), env}.replace("/run/secrets", secrets)
	})
}

func TestStatefulSet(t *testing.T) {
	t.Parallel()
	file, secrets := read(t, harness.Root(t), "scripts/kubernetes.yaml"), secretsDir(t)
	var last *harness.Node
	deploy(t, ".trivet-peers", func(_ int, node *harness.Node) container {
		last = node
		return container{args: arguments(t, find(t, `(?s)args: (\[.*?\])`, file)[0])}.replace(
			"$(POD_NAME)", node.Name, "$(POD_IP)", node.Host, "$(POD_NAMESPACE)", "default", "/run/secrets/trivet", secrets)
	})
	for _, suffix := range []string{"", ".default", ".default.svc", ".default.svc.cluster.local"} {
		for _, name := range []string{"trivet", "trivet-peers", "trivet-1.trivet-peers", "10-1-2-3.trivet"} {
			requireStatusAs(t, last, name+suffix, http.StatusOK)
		}
	}
	requireStatusAs(t, last, "10-1-2-3.default.pod.cluster.local", http.StatusOK)
	requireStatusAs(t, last, "trivet.example.com", http.StatusForbidden)
	last.Web.Token = "" // a probe has none
	for _, probe := range find(t, `httpGet: \{ path: (\S+),`, file) {
		_, err := last.Get(probe)
		must.Succeed(t, err)
	}
}

// requireStatusAs asks a node for its status as a client does that knows it by a name.
func requireStatusAs(t *testing.T, node *harness.Node, name string, want int) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, node.URL("/v1/status"), nil)
	must.Succeed(t, err)
	request.Host = name + ":7420"
	request.SetBasicAuth("", secret)
	reply, err := http.DefaultClient.Do(request)
	must.Succeed(t, err)
	defer reply.Body.Close()
	if reply.StatusCode != want {
		t.Errorf("as %s: got %s, want %d", name, reply.Status, want)
	}
}

func TestImageCommand(t *testing.T) {
	t.Parallel()
	file := read(t, harness.Root(t), "scripts/Dockerfile")
	container{arguments(t, find(t, `(?m)^CMD (.*)`, file)[0]), append(find(t, `(?m)^ENV (.*)`, file), "TRIVET_INSECURE=true")}.check(t)
}

func TestCommentedSettingsAreValid(t *testing.T) {
	t.Parallel()
	cert := harness.SelfSigned(t, "10.0.0.1")
	file := regexp.MustCompile(`(?m)^# `).ReplaceAllString(read(t, harness.Root(t), "scripts/trivet.toml"), "")
	file = strings.NewReplacer("/etc/trivet/cert.pem", cert.CertFile, "/etc/trivet/key.pem", cert.KeyFile, "/etc/trivet", secretsDir(t)).Replace(file)
	find(t, `(bootstrap-expect = 3)`, harness.MustCLI(t, "config", "check", "--config", harness.WriteFile(t, "trivet.toml", file)))
}
