<?php
// Does for PHP's own server what the rewrite rules of a multisite do: /folder/wp-admin/ is /wp-admin/.

$script = preg_replace('#^/folder(?=/wp-)#', '', parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH));
if (str_ends_with($script, '/')) {
    $script .= 'index.php';
}
if (!str_ends_with($script, '.php') || !is_file($_SERVER['DOCUMENT_ROOT'] . $script)) {
    $script = '/index.php';
}
unset($_SERVER['PATH_INFO']);
$_SERVER['SCRIPT_NAME'] = $_SERVER['PHP_SELF'] = $script;
$_SERVER['SCRIPT_FILENAME'] = $_SERVER['DOCUMENT_ROOT'] . $script;
chdir(dirname($_SERVER['SCRIPT_FILENAME']));
require $_SERVER['SCRIPT_FILENAME'];
