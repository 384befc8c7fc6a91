#include "table.h"

DEFINE_VIEWS(views, table);
