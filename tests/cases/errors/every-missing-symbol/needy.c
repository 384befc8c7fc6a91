extern int font_size;
int draw_text(int size);

int (*draw)(int) = draw_text;

int paint(void)
{
    return draw_text(font_size);
}
