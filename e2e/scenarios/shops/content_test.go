package shops

import "fmt"

// stories returns the home page and some of the articles Story 1 to Story 5, which each of these sites has.
func stories(home, format string, numbers ...int) []string {
	pages := []string{home}
	for _, n := range numbers {
		pages = append(pages, fmt.Sprintf(format, n))
	}
	return pages
}

var joomla = &application{
	name: "joomla", preset: "joomla", variable: "LSCACHE_JOOMLA_URL", leastHits: 53, mostCalls: 27, extraCalls: 2,
	pages:      stories("/index.php", "/index.php?view=article&id=%d", 1, 2, 1, 2, 5),
	staticFile: "/images/joomla_black.png", account: "/index.php",
	logIn: func(v *visitor) {
		if v.who == "admin" {
			v.get("/administrator/index.php").submit("passwd="+password, "username=admin")
		} else {
			v.get("/index.php").submit("password="+password, "username="+v.who)
		}
	},
	logOut: func(v *visitor) { v.get("/index.php").submit("task=user.logout") },
	edit: func(admin *visitor, text string) {
		admin.get("/administrator/index.php?option=com_content&task=article.edit&id=5").submit("jform[articletext]="+text, "task=article.save")
	},
	purgeAll: func(admin *visitor) { admin.get("/administrator/index.php?option=com_lscache&task=modules.purgeall") },
	sendForm: func(guest *visitor) { guest.get("/index.php").submit("password=wrong", "username=nobody") },
}

var drupal = &application{
	name: "drupal", preset: "drupal", variable: "LSCACHE_DRUPAL_URL", leastHits: 54, mostCalls: 6,
	pages:      stories("/", "/node/%d", 1, 2, 3, 4, 5),
	staticFile: "/core/misc/druplicon.png", account: "/user",
	logIn:  func(v *visitor) { v.get("/user/login").submit("pass="+password, "name="+v.login()) },
	logOut: func(v *visitor) { v.get("/user/logout") },
	edit: func(admin *visitor, text string) {
		admin.get("/node/5/edit").submit("body[0][value]="+text, "op=Save")
	},
	purgeAll: func(admin *visitor) { admin.get("/admin/config/development/lscache").submit("op=Clear this site") },
	sendForm: func(guest *visitor) { guest.get("/user/password?destination=/").submit("name=nobody") },
	extra: func(s *shop, _ *visitor) {
		s.warm("/")
		v := s.visitor("alice")
		s.app.logIn(v)
		v.reopen()
		v.get("/").find("/user/logout")
	},
}

var mediaWiki = &application{
	name: "mediawiki", preset: "mediawiki", variable: "LSCACHE_MEDIAWIKI_URL", leastHits: 57, mostCalls: 3,
	pages:      stories("/index.php/Main_Page", "/index.php/Story_%d", 1, 5, 1, 1, 5),
	staticFile: "/resources/assets/poweredby_mediawiki_88x31.png", account: "/index.php/Main_Page",
	logIn: func(v *visitor) {
		v.get("/index.php?title=Special:UserLogin").submit("wpPassword="+password, "wpName="+v.login(), "wploginattempt=1")
	},
	logOut: func(v *visitor) { v.get("/index.php?title=Special:UserLogout").submit("wpEditToken") },
	edit: func(admin *visitor, text string) {
		admin.get("/index.php?title=Story_5&action=edit").submit("wpTextbox1="+text, "wpSave=1")
	},
	purgeAll: func(admin *visitor) { admin.get("/index.php/Special:LiteSpeedCache/edit").submit("purge=") },
	sendForm: func(guest *visitor) { guest.post("/index.php/Main_Page", "search=nothing") },
}
