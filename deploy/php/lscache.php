<?php
// Gives PHP the server variables that a LiteSpeed server would set, from the headers that the cache sends.
// Load it before the application, in php.ini or .user.ini:
//
//     auto_prepend_file = /path/to/lscache.php
//
// The cache removes these headers from visitors' requests, so visitors must not be able to reach PHP around it.

(static function () {
    if (empty($_SERVER['HTTP_X_LSCACHE'])) {
        return;
    }
    $variables = [
        'HTTP_X_LITEMAGE' => 'X-LITEMAGE', // turns LiteMage on
        'HTTP_X_LSCACHE_VARY_VALUE' => 'LSCACHE_VARY_VALUE', // PrestaShop's guest mode
        'HTTP_X_LSCACHE_LOGIN_COOKIE' => 'LSCACHE_VARY_COOKIE', // WordPress's Login Cookie setting
        'HTTP_ESI_REFERER' => 'ESI_REFERER', // the page that a fragment is for
        'HTTP_ESI_CONTENT_TYPE' => 'ESI_CONTENT_TYPE',
    ];
    foreach ($variables as $header => $variable) {
        if (isset($_SERVER[$header]) && !isset($_SERVER[$variable])) {
            $_SERVER[$variable] = $_SERVER[$header];
        }
    }
})();
