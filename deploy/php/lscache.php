<?php
// Does for PHP what a LiteSpeed server would: it sets the server variables that the cache plugins read,
// and it tells the cache the rules that they keep in .htaccess.
// Load it before the application, in php.ini or .user.ini:
//
//     auto_prepend_file = /path/to/lscache.php
//
// The cache removes its headers from visitors' requests, so visitors must not be able to reach PHP around it.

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

    // The plugins of WordPress and Drupal let a request from a loopback address purge the site. Where Traefik
    // connects from one, PHP gets the visitor's address instead. Each proxy appends its peer to
    // X-Forwarded-For, so a visitor can forge only the addresses to the left of their own.
    $forwarded = explode(',', $_SERVER['HTTP_X_FORWARDED_FOR'] ?? '');
    while ($forwarded && preg_match('/^(::1$|(::ffff:)?127\.)/i', $_SERVER['REMOTE_ADDR'] ?? '')) {
        $address = filter_var(explode('%', trim(array_pop($forwarded)))[0], FILTER_VALIDATE_IP);
        if ($address === false) {
            break;
        }
        $_SERVER['REMOTE_ADDR'] = $address;
    }

    // The cache asks for the rules by naming the digest of those that it used for this request.
    $used = $_SERVER['HTTP_X_LSCACHE_RULES'] ?? '';
    $root = rtrim($_SERVER['DOCUMENT_ROOT'] ?? '', '/');
    if ($used === '' || $root === '') {
        return;
    }
    $path = rawurldecode(explode('?', $_SERVER['REQUEST_URI'] ?? '/')[0]);

    // Returns the cache's part of a file. Every other line is left empty, so that the lines keep their numbers.
    $blocksOf = static function (string $file): string {
        $text = @is_file($file) ? (string) @file_get_contents($file, false, null, 0, 1 << 20) : '';
        if (stripos($text, 'litespeed') === false && stripos($text, 'lscache') === false) {
            return '';
        }
        $kept = [];
        $marked = false;
        $depth = 0;
        foreach (preg_split('/\r\n?|\n/', preg_replace('/^\xEF\xBB\xBF/', '', $text)) as $line) {
            $marked = $marked || preg_match('/^\s*#+\s*(BEGIN\s+LSCACHE|LITESPEED_CACHE_START)\b/i', $line);
            $depth += preg_match($depth ? '/^\s*<IfModule\s/i' : '/^\s*<IfModule\s+(mod_)?LiteSpeed(\.c)?\s*>/i', $line);
            $kept[] = $marked || $depth ? $line : '';
            $depth -= $depth ? preg_match('/^\s*<\/IfModule/i', $line) : 0;
            $marked = $marked && !preg_match('/^\s*#+\s*(END\s+LSCACHE|LITESPEED_CACHE_END)\b/i', $line);
        }
        return rtrim(implode("\n", $kept));
    };

    // The files are read when the headers are sent, so the response that saves an option also reports it.
    $report = static function () use ($used, $root, $path, $blocksOf) {
        // A web server reads the file of each folder on the way to the URL. No name here starts with a dot.
        preg_match('#^/([\w~-][\w.~-]{0,63}/){0,3}#', $path, $way);
        $files = [];
        $folder = '';
        foreach (explode('/', rtrim($way[0] ?? '', '/')) as $name) {
            $folder .= "$name/";
            $files[$folder] = $blocksOf("$root$folder.htaccess");
        }
        $files = array_filter($files);
        $digest = $files ? substr(hash('sha256', implode("\0", $files)), 0, 24) : 'none';
        if ($digest === $used) {
            return;
        }
        // nginx fails a response whose headers from PHP exceed 4 KiB, unless it is told otherwise.
        $room = 2560;
        $items = [];
        foreach ($files as $folder => $text) {
            // Without zlib, the text goes as one stored block of the same format (RFC 1951, 3.2.4).
            $packed = function_exists('gzdeflate') ? gzdeflate($text) : pack('Cvv', 1, strlen($text), ~strlen($text)) . $text;
            $room -= strlen($encoded = base64_encode($packed));
            $items[] = "$folder " . ($room >= 0 && strlen($text) <= 32768 ? $encoded : 'too-large');
        }
        header('X-LiteSpeed-Rules: ' . ($items ? implode(',', $items) : 'none'));
    };
    // PHP keeps one such callback. If the application sets its own, the report is made at the start instead.
    $report();
    header_register_callback(static function () use ($report) {
        header_remove('X-LiteSpeed-Rules');
        $report();
    });
})();
