package cli

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
)

const wordPressBlock = "\ufeff# BEGIN LSCACHE\r\n<IfModule LiteSpeed>\r\n" +
	"RewriteCond %{HTTP_COOKIE} staff$|{{x}}\r\nRewriteRule .* - [E=Cache-Control:no-cache]\r\n" +
	"RewriteRule .? - [E=\"Cache-Vary:money\"]\r\n" +
	"RewriteCond %{HTTP_ACCEPT} image/webp\r\nRewriteRule .* - [E=Cache-Control:vary=%{ENV:LSCACHE_VARY_VALUE}+webp]\r\n" +
	"CacheKeyModify -qs:fbclid -qs:gclid -qs:utm* -qs:_ga -qs:ref\r\n" +
	"</IfModule>\r\n# END LSCACHE\r\n"

// siteWith returns a folder that has an .htaccess in each of these subfolders.
func siteWith(t *testing.T, files map[string]string) string {
	t.Helper()
	root := t.TempDir()
	for folder, text := range files {
		if err := os.MkdirAll(filepath.Join(root, folder), 0o750); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(root, folder, ".htaccess"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func TestImportGivesSettings(t *testing.T) {
	file := filepath.Join(siteWith(t, map[string]string{".": wordPressBlock}), ".htaccess")
	got := decode[check.Imported](t, lscache(t, 0, []string{"import", "--json", file}, "SetEnv LSCACHE_VARY_COOKIE money"))
	const staff = "HeaderRegexp(`Cookie`, \"staff$|{\\x7bx}}\")"
	want := map[string]any{
		"preset": "wordpress", "bypass": staff, "noCache": "Preset() || " + staff,
		"varyCookies": []any{"...", "money"}, "dropQuery": []any{"...", "ref"},
		"varyValues": []any{map[string]any{"value": "ismobile", "enabled": false}, map[string]any{"value": "avif", "enabled": false}},
	}
	if !reflect.DeepEqual(got.Settings, want) || len(got.Warnings) > 0 {
		t.Errorf("got %v with %d warnings, want %v", got.Settings, len(got.Warnings), want)
	}
}

func TestEachFormatOfImportPassesValidate(t *testing.T) {
	root := siteWith(t, map[string]string{".": wordPressBlock})
	for format, frame := range map[string]string{"yaml": "", "kubernetes": "", "labels": "services:\n  app:\n    image: app\n"} {
		text := lscache(t, 0, []string{"import", root, "--format", format, "--name", "shop"}, "shop")
		if frame != "" {
			text = frame + "    " + strings.ReplaceAll(text, "\n", "\n    ")
		}
		file := filepath.Join(t.TempDir(), "cache.yml")
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		lscache(t, 0, []string{"validate", file}, "1 middleware checked: 0 errors")
	}
}

func TestImportWarnsWithFileAndLine(t *testing.T) {
	root := siteWith(t, map[string]string{
		".":       "\nRewriteRule .* - [E=Cache-Control:max-age=60\x1b[2J]\n",
		"-office": "<Files report.pdf>\nRequire ip 203.0.113.0/24\n</Files>\n",
		"blog":    wordPressBlock,
		"broken":  "\x00\x00\x00",
	})
	const guarded = "PathRegexp(`^/app/-office/(?:.*/)?(?:report\\.pdf(?:/|$))`)"
	lscache(t, 0, []string{"import", root, "--path", "app"},
		filepath.Join(root, ".htaccess")+":2: RewriteRule", "Not translated",
		filepath.Join(root, "-office/.htaccess")+":2: Require ip", "noCache: Preset() || "+guarded,
		"import this file with --path /app/blog/", "Not read: "+filepath.Join(root, "broken/.htaccess"), "--preset")

	got := decode[check.Imported](t, lscache(t, 0, []string{"import", root, "--path", "app", "--protect", "--json"}))
	noCache, _ := got.Settings["noCache"].(string)
	if !strings.HasPrefix(noCache, "PathPrefix(`/app/blog/`) && ") || !strings.HasSuffix(noCache, " || "+guarded) || len(got.Warnings) != 3 || got.Settings["dropQuery"] != nil {
		t.Errorf("got %v with %d warnings", got.Settings, len(got.Warnings))
	}
}

func TestImportRefusesBadInput(t *testing.T) {
	root := siteWith(t, map[string]string{".": strings.Repeat("#\n", 1<<20)})
	lscache(t, exitUsage, []string{"import", root}, "limit of 1 MiB")
	lscache(t, exitUsage, []string{"import", t.TempDir()}, "found no .htaccess")
	lscache(t, exitUsage, []string{"import", filepath.Join(root, "missing")}, "no such file")
	lscache(t, exitUsage, []string{"import", root, "--format", "xml"}, "yaml, labels or kubernetes")
	lscache(t, exitUsage, []string{"import", root, "--preset", "wordpres"}, "--preset", "wordpress")
	lscache(t, exitUsage, []string{"import", root, "--name", "a.b"}, "--name")
}
