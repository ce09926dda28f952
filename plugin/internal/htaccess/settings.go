package htaccess

import "strings"

// wordPressDropped is what the plugin's Drop Query String option starts with. A name that is missing
// from the file has been taken out by the site's owner.
var wordPressDropped = []string{"fbclid", "gclid", "utm*", "_ga"}

// Inherit returns the rules for a folder, given those of the folder above it and its own.
func Inherit(outer, inner *Rules) *Rules {
	merged := &Rules{
		Preset: outer.Preset, Labels: outer.Labels, lostLabel: outer.lostLabel || inner.lostLabel,
		VaryCookies: Union(outer.VaryCookies, inner.VaryCookies), DropQuery: Union(outer.DropQuery, inner.DropQuery),
		NoCache: Either(outer.NoCache, inner.NoCache), NoAutoFlush: outer.NoAutoFlush || inner.NoAutoFlush,
	}
	if inner.Preset != "" {
		merged.Preset = inner.Preset
	}
	if len(inner.Labels) > 0 {
		merged.Labels = inner.Labels
	}
	return merged
}

// Union returns a new list with the names of a, and then those of b that a lacks.
func Union(a, b []string) []string {
	names := append([]string{}, a...)
	for _, name := range b {
		if !contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// DropQueryOver returns the parameters to drop, given those that the preset drops.
func DropQueryOver(r *Rules, preset []string) []string {
	var kept []string
	for _, name := range preset {
		if r.Preset != "wordpress" || !contains(wordPressDropped, name) || contains(r.DropQuery, name) {
			kept = append(kept, name)
		}
	}
	return Union(kept, r.DropQuery)
}

// LabelsOver returns the labels to use, given the preset's.
//
// The plugins of WordPress and PrestaShop write a rule for each variant that is turned on, so there
// a label without a rule is off. Other sites' rules are written by hand, and their silence says nothing.
func LabelsOver(r *Rules, preset []*Label) []*Label {
	var labels []*Label
	for _, label := range r.Labels {
		if own := presetImageLabel(r, label, preset); own != nil {
			label = own
		}
		labels = append(labels, label)
	}
	if (r.Preset == "wordpress" || r.Preset == "prestashop") && !r.lostLabel {
		return labels
	}
	for _, label := range preset {
		if Find(labels, label.Value) == nil {
			labels = append(labels, label)
		}
	}
	return labels
}

// presetImageLabel returns the preset's label for the image format that a WordPress site has chosen.
// The plugin's PHP gives that format to more agents than its rule names, such as Googlebot. Under the
// rule as written, their pages would be stored for browsers that cannot show the images.
func presetImageLabel(r *Rules, label *Label, preset []*Label) *Label {
	if r.Preset != "wordpress" || label.Value != "webp" {
		return nil
	}
	if strings.Contains(label.If, "image/avif") {
		return Find(preset, "avif")
	}
	return Find(preset, "webp")
}

// Find returns the label with this value, in any case, or nil.
func Find(labels []*Label, value string) *Label {
	for _, label := range labels {
		if strings.EqualFold(label.Value, value) {
			return label
		}
	}
	return nil
}
