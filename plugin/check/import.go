package check

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/htaccess"
)

// Htaccess is one .htaccess file of a site.
type Htaccess struct {
	Name   string // for messages
	Folder string // the URL path of its folder, with a slash at both ends
	Text   string
}

// ImportOptions says how files become settings.
type ImportOptions struct {
	Folder  string // the URL path of the site's top folder, with a slash at both ends
	Preset  string // empty: that of the plugin which has written the files, if any
	Protect bool   // keep what access rules guard out of the cache
}

// Imported is a site's .htaccess files as the settings of one middleware.
type Imported struct {
	Settings map[string]interface{} `json:"settings"`
	Warnings []*Warning             `json:"warnings"`
	Notes    []string               `json:"notes"`
}

// Warning names what the settings do not do.
type Warning struct {
	File    string `json:"file"`
	Line    int    `json:"line,omitempty"`
	Text    string `json:"text,omitempty"`
	Message string `json:"message"`
	// NoCache is given for an access rule. As the noCache setting, it keeps the guarded paths out of the cache.
	NoCache string `json:"noCache,omitempty"`
}

// Import translates the files of one site. The file of a folder must come before those below it.
func Import(files []*Htaccess, options *ImportOptions) *Imported {
	result := &Imported{Warnings: []*Warning{}, Notes: []string{}}
	site := &htaccess.Rules{}
	var guarded []string
	for _, file := range files {
		rules := htaccess.Parse(file.Text, file.Folder)
		for _, problem := range rules.Problems {
			result.Warnings = append(result.Warnings, &Warning{File: file.Name, Line: problem.Line, Text: problem.Text, Message: "Not translated: " + problem.Cause + "."})
		}
		for _, guard := range rules.Guards {
			guarded = htaccess.Union(guarded, []string{guard.Paths})
			if !options.Protect {
				result.Warnings = append(result.Warnings, warnOfGuard(file, guard))
			}
		}
		if file.Folder != options.Folder {
			keepToFolder(result, file, rules)
		}
		site = htaccess.Inherit(site, rules)
	}
	preset := strings.ToLower(options.Preset)
	if preset == "" {
		preset = site.Preset
	}
	result.Settings = config.Imported(site, preset)
	if options.Protect && guarded != nil {
		noCache, given := result.Settings["noCache"].(string)
		if !given {
			noCache = "Preset()"
		}
		result.Settings["noCache"] = htaccess.Either(noCache, strings.Join(guarded, " || "))
	}
	addNotes(result, site, preset)
	return result
}

func warnOfGuard(file *Htaccess, guard *htaccess.Guard) *Warning {
	setting := htaccess.Either("Preset()", guard.Paths)
	return &Warning{
		File: file.Name, Line: guard.Line, Text: guard.Text, NoCache: setting,
		Message: "A hit never reaches the web server, so this rule does not guard a page or file that somebody else has been given. " +
			"To keep these paths out of the cache, add --protect, or set noCache: " + setting,
	}
}

// keepToFolder leaves out what a subfolder's file would otherwise change for the whole site.
func keepToFolder(result *Imported, file *Htaccess, rules *htaccess.Rules) {
	if len(rules.Labels)+len(rules.DropQuery) > 0 {
		result.Warnings = append(result.Warnings, &Warning{
			File: file.Name,
			Message: "Not translated: its variants and dropped parameters hold for " + file.Folder + " alone. " +
				"Give that path a router and a middleware of its own, and import this file with --path " + file.Folder,
		})
	}
	rules.Labels = nil
	rules.DropQuery = nil
	rules.Preset = ""
}

func addNotes(result *Imported, site *htaccess.Rules, preset string) {
	if preset == "" {
		result.Notes = append(result.Notes, "No block of a known CMS plugin was found. If the site has one, name its preset with --preset.")
	}
	if site.Preset == "wordpress" && len(site.VaryCookies) > 0 {
		result.Notes = append(result.Notes, "If the Login Cookie option is set, WordPress caches nothing until PHP has the variable LSCACHE_VARY_COOKIE. "+
			"The PHP shim sets it. Without the shim, add this to .htaccess, outside the plugin's block: SetEnv LSCACHE_VARY_COOKIE "+strings.Join(site.VaryCookies, ","))
	}
}
