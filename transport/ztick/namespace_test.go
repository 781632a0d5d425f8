package ztick

import (
	"strings"
	"testing"

	"trivet/cluster/clustertest"
	"trivet/fsm/op"
)

func TestANamespaceCannotSeeOrTouchARuleThatReachesOutsideIt(t *testing.T) {
	for _, level := range []op.Level{op.WorkflowLevel, op.MaxLevel} {
		cfg := clustertest.Config(t)
		cfg.MaxLevel = level
		f := setupOn(t, clustertest.StartWith(t, cfg), testAuth)
		f.want(asAdmin+"a RULE SET deploy.global b. shell true\n", "OK\na OK\n")
		const denied = " ERROR auth_denied " + textDenied + "\n"
		f.want(asDeploy+"a LISTRULES\nb REMOVERULE deploy.global\nc RULE SET deploy.global deploy. shell true\nd RULE SET deploy.global deploy. signal c\n",
			"OK\na OK\nb"+denied+"c"+denied+"d"+denied)
		f.want(asDeploy+"a RULE SET deploy.own deploy. shell true\nb REMOVERULE deploy.own\nc REMOVERULE deploy.own\n",
			"OK\na OK\nb OK\nc "+notFoundText("rule", "deploy.own")+"\n")
		f.script("sk=1", [][2]string{
			{"GET /rules", "200 []"},
			{"DELETE /rules/deploy.global", refusal(403, textDenied)},
			{"PUT /rules/deploy.global " + ruleBody, refusal(403, textDenied)},
		})
		f.want(asAdmin+"a LISTRULES\n", "OK\na deploy.global b. shell true\na OK\n")
	}
}

func TestACommentMayFollowAQuotedValue(t *testing.T) {
	tokens, err := parseTokens("[token.a]\nsecret = \"x #1\" # note\nnamespace = \"a.\"# mine")
	if token, _ := tokens.find(digestOf("x #1")); err != nil || token.namespace != "a." {
		t.Errorf("got %q, %v", token.namespace, err)
	}
}

func TestLikelyMistakesInAnAuthFileAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"[token.a]\nsecret = hush # deploy bot":                                      "f:2: the # and",
		"[token.a]\nsecret = \"hush\" # or \"other\"":                                "f:2: the # and",
		"[token.a]\n\nnamespace = a.\t# mine":                                        "f:3: the # and",
		"[token.a]\nsecret = hush ; bot":                                             "f:2: the ; and",
		"[token.a]\nsecret = 'hush'":                                                 "f:2: the quotes",
		"[token.a]\nnamespace = a.*":                                                 "f:2: the *",
		"[tokens.a]\nsecret = hush":                                                  "f:1: section [tokens.a]",
		"[token.a]\nsecret = \"hush #1\"\nnamespace = *\n[token.b]\nsecret = hush#2": "",
	} {
		got := strings.Join(likelyMistakes("f", text), "\n")
		if !strings.HasPrefix(got, want) || (got == "") != (want == "") || strings.Contains(got, "hush") {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
